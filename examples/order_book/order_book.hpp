// A limit order book with price-time priority. It is plain sequential code; the log makes it shared.
#pragma once

#include <algorithm>
#include <map>
#include <stdexcept>
#include <unilog/type.hpp>
#include <vector>

struct Fill {
  std::uint64_t maker;  // the resting order
  std::uint32_t price;  // which sets the price
  std::uint32_t quantity;
};

struct Placement {
  std::uint64_t id;
  std::vector<Fill> fills;
  std::uint32_t resting;
};

struct Level {
  std::uint32_t price;
  std::uint64_t quantity;
};

struct Depth {
  std::vector<Level> bids;
  std::vector<Level> asks;
};

struct OrderBook {
  // The rank is an ask's price or minus a bid's, so on either side the first order is the best and oldest.
  using Priority = std::pair<std::int64_t, std::uint64_t>;  // rank, id
  using Side = std::map<Priority, std::uint32_t>;           // the open quantity of each order

  Side bids;
  Side asks;
  std::map<std::uint64_t, std::int64_t> ranks;  // of the resting orders, by id
  std::uint64_t last_id = 0;

  Placement buy(std::uint32_t price, std::uint32_t quantity) {
    return place(bids, asks, -std::int64_t{price}, quantity);
  }
  Placement sell(std::uint32_t price, std::uint32_t quantity) { return place(asks, bids, price, quantity); }

  // False if the order is filled or cancelled already.
  bool cancel(std::uint64_t id) {
    const auto order = ranks.extract(id);
    if (order) (order.mapped() < 0 ? bids : asks).erase({order.mapped(), id});
    return !order.empty();
  }

  Depth depth(std::uint32_t levels) const { return {best(bids, levels), best(asks, levels)}; }

 private:
  static std::uint32_t price_of(std::int64_t rank) { return static_cast<std::uint32_t>(std::abs(rank)); }

  Placement place(Side& own, Side& other, std::int64_t rank, std::uint32_t quantity) {
    // Checked first, because an exception undoes nothing.
    if (rank == 0 || quantity == 0) throw std::invalid_argument("price and quantity must be positive");
    Placement placed{++last_id, {}, quantity};
    while (placed.resting > 0 && !other.empty() && other.begin()->first.first <= -rank) {
      auto& [maker, open] = *other.begin();
      const std::uint32_t traded = std::min(open, placed.resting);
      placed.fills.push_back({maker.second, price_of(maker.first), traded});
      placed.resting -= traded;
      open -= traded;
      if (open == 0) cancel(maker.second);
    }
    if (placed.resting > 0) {
      own[{rank, placed.id}] = placed.resting;
      ranks[placed.id] = rank;
    }
    return placed;
  }

  static std::vector<Level> best(const Side& side, std::uint32_t levels) {
    std::vector<Level> found;
    for (const auto& [priority, open] : side) {
      if (found.empty() || found.back().price != price_of(priority.first)) {
        if (found.size() == levels) break;
        found.push_back({price_of(priority.first), 0});
      }
      found.back().quantity += open;
    }
    return found;
  }
};

template <>
inline constexpr auto unilog::type_of<OrderBook> =
    type("order_book", 1, method<&OrderBook::buy>("buy"), method<&OrderBook::sell>("sell"),
         method<&OrderBook::cancel>("cancel"), method<&OrderBook::depth>("depth"));
