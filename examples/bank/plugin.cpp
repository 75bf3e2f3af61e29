#include <unilog/plugin.hpp>

#include "bank.hpp"

UNILOG_PLUGIN(Bank)
