// A user's type that uses everything a type can.
#pragma once

#include <unistd.h>

#include <array>
#include <csignal>
#include <map>
#include <random>
#include <set>
#include <unilog/type.hpp>
#include <unordered_map>

#ifndef DEPOT_VERSION
#define DEPOT_VERSION 1
#endif

// Makes this process raise the signal inside its next `mark` or `draw`, so a test picks where it stops.
inline int signal_in_method = 0;

enum class Colour : std::uint8_t { red, green };

struct Part {
  std::string name;
  std::optional<double> weight;
  std::set<std::string> tags;
  Colour colour;
  std::variant<std::int32_t, std::string> code;
  std::array<std::int16_t, 2> size;
  bool operator==(const Part&) const = default;
};

struct Draw {
  std::int64_t before;  // the total that the chooser saw
  std::int64_t amount;
  pid_t chooser;
  bool operator==(const Draw&) const = default;
};

struct Depot {
  using Stamp = std::pair<unilog::Time, std::uint64_t>;

  std::unordered_map<std::string, Part> parts;
  std::int64_t total = 0;
  std::vector<Stamp> stamps;
  std::vector<Draw> draws;
  std::uint64_t stale_draws = 0;

  void store(Part part) { parts[part.name] = std::move(part); }
  const Part& find(const std::string& name) const {
    if (!parts.contains(name)) throw std::out_of_range("no part is named " + name);
    return parts.at(name);
  }
  std::map<std::string, bool> have(const std::vector<std::string>& names) const {
    std::map<std::string, bool> found;
    for (const std::string& name : names) found[name] = parts.contains(name);
    return found;
  }

  std::int64_t add(std::int64_t amount) {
    if (amount == 0) throw amount;
    if (total + amount < 0) throw std::range_error("the total would be negative");
    return total += amount;
  }
  std::int64_t sum() const { return total; }

  Stamp stamp(unilog::Context& context) { return stamps.emplace_back(context.now(), context.random()); }

  void mark() { raise_if_asked(); }

  unilog::Decision<Draw, Draw> draw(std::int64_t most) const {
    raise_if_asked();
    if (most <= 0) throw std::invalid_argument("nothing to draw from");
    const Draw chosen{total, 1 + std::random_device{}() % most, getpid()};
    return {chosen, chosen};
  }
  void apply_draw(const Draw& chosen) {
    stale_draws += chosen.before != total;
    total += chosen.amount;
    draws.push_back(chosen);
  }
  std::vector<Draw> all_draws() const { return draws; }

  static void raise_if_asked() {
    if (signal_in_method != 0) std::raise(std::exchange(signal_in_method, 0));
  }
};

template <>
inline constexpr auto unilog::type_of<Depot> =
    type("depot", DEPOT_VERSION, method<&Depot::store>("store"), method<&Depot::find>("find"),
         method<&Depot::have>("have"), method<&Depot::add>("add"), method<&Depot::sum>("sum"),
         method<&Depot::stamp>("stamp"), method<&Depot::mark>("mark"),
         decided<&Depot::draw, &Depot::apply_draw>("draw"), method<&Depot::all_draws>("draws"));
