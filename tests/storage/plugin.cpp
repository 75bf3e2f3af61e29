#include <unilog/plugin.hpp>

#include "tests/storage/ledger.hpp"

UNILOG_PLUGIN(unilog::test::Ledger3, unilog::test::Fickle)
