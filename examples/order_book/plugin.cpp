#include <unilog/plugin.hpp>

#include "order_book.hpp"

UNILOG_PLUGIN(OrderBook)
