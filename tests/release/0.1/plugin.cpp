#include <unilog/plugin.hpp>

#include "orchard.hpp"

UNILOG_PLUGIN(Orchard)
