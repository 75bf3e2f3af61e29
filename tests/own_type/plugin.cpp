#include <unilog/plugin.hpp>

#include "tests/own_type/depot.hpp"

UNILOG_PLUGIN(Depot)
