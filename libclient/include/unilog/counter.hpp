#pragma once

#include <cstdint>
#include <stdexcept>
#include <unilog/shared.hpp>

namespace unilog {
namespace detail {

inline std::int64_t checked_sum(std::int64_t a, std::int64_t b) {
  std::int64_t sum = 0;
  if (__builtin_add_overflow(a, b, &sum))
    throw std::overflow_error("the sum would overflow a 64-bit integer");
  return sum;
}

struct CounterState {
  std::int64_t value = 0;

  std::int64_t add(std::int64_t amount) { return value = checked_sum(value, amount); }
  std::int64_t get() const { return value; }
};

}  // namespace detail

template <>
inline constexpr auto type_of<detail::CounterState> =
    type("counter", 1, method<&detail::CounterState::add>("add"), method<&detail::CounterState::get>("get"));

// A 64-bit integer that starts at 0. shared.hpp says what a read, a write and a posted write can wait for and
// throw.
class Counter : public Shared<detail::CounterState> {
 public:
  using Shared::Shared;

  // A write that returns the new value. On overflow it throws Error(rejected) and changes nothing.
  std::int64_t add(std::int64_t amount) { return call<&State::add>(amount); }

  // A read that returns the value.
  std::int64_t get() { return call<&State::get>(); }
};

}  // namespace unilog
