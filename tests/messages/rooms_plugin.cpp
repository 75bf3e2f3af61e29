#include <unilog/plugin.hpp>

#include "tests/messages/rooms.hpp"

UNILOG_PLUGIN(Rooms)
