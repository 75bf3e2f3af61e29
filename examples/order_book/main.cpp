// A trader who sends random orders to a book. Run several at once.
#include <charconv>
#include <iostream>
#include <random>
#include <unilog/shared.hpp>

#include "order_book.hpp"

namespace {

void trade(std::string_view name, unsigned orders) {
  unilog::Shared<OrderBook> book{name};
  std::mt19937 random(std::random_device{}());
  std::uniform_int_distribution<std::uint32_t> price(95, 105);
  std::uniform_int_distribution<std::uint32_t> size(1, 20);
  std::uint64_t ordered = 0;
  std::uint64_t traded = 0;
  for (unsigned i = 0; i < orders; ++i) {
    const std::uint32_t quantity = size(random);
    const Placement placed = random() % 2 == 0 ? book.call<&OrderBook::buy>(price(random), quantity)
                                               : book.call<&OrderBook::sell>(price(random), quantity);
    ordered += quantity;
    for (const Fill& fill : placed.fills) traded += fill.quantity;
  }
  std::cout << ordered << " ordered, " << traded << " traded at once\n";

  const Depth depth = book.call<&OrderBook::depth>(3);
  for (const Level& level : depth.bids) std::cout << "bid " << level.price << " x " << level.quantity << '\n';
  for (const Level& level : depth.asks) std::cout << "ask " << level.price << " x " << level.quantity << '\n';
}

}  // namespace

int main(int argc, char** argv) try {
  const std::string_view count = argc == 3 ? argv[2] : "";
  unsigned orders = 0;
  const auto [end, error] = std::from_chars(count.begin(), count.end(), orders);
  if (error != std::errc{} || end != count.end()) {
    std::cerr << "usage: order_book NAME ORDERS\n";
    return 2;
  }
  trade(argv[1], orders);
} catch (const unilog::Error& error) {
  std::cerr << "order_book: " << error.what() << '\n';
  return 1;
}
