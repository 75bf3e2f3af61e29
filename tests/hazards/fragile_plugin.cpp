#include <unilog/plugin.hpp>

#include "fragile.hpp"

UNILOG_PLUGIN(Fragile)
