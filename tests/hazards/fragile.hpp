// A type whose methods go wrong on request.
#pragma once

#include <cstdint>
#include <cstdlib>
#include <stdexcept>
#include <unilog/type.hpp>

struct Fragile {
  std::int64_t value = 0;

  std::int64_t bump() { return ++value; }
  void refuse() { throw std::domain_error("not at " + std::to_string(value++)); }
  void crash() { std::abort(); }
  std::int64_t get() const { return value; }
};

template <>
inline constexpr auto unilog::type_of<Fragile> = unilog::type(
    "fragile", 1, unilog::method<&Fragile::bump>("bump"), unilog::method<&Fragile::refuse>("refuse"),
    unilog::method<&Fragile::crash>("crash"), unilog::method<&Fragile::get>("get"));
