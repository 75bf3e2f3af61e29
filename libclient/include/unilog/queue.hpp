#pragma once

#include <deque>
#include <optional>
#include <string>
#include <unilog/detail/pile.hpp>

namespace unilog {
namespace detail {

struct QueueState {
  std::deque<std::string> values;

  void push(std::string_view value) { values.emplace_back(value); }
  std::optional<std::string> pop() {
    if (values.empty()) return std::nullopt;
    std::optional<std::string> oldest = std::move(values.front());
    values.pop_front();
    return oldest;
  }
  std::uint64_t size() const { return values.size(); }
};

}  // namespace detail

template <>
inline constexpr auto type_of<detail::QueueState> =
    type("queue", 1, method<&detail::QueueState::push>("push"), method<&detail::QueueState::pop>("pop"),
         method<&detail::QueueState::size>("size"));

// Byte strings, first in, first out. shared.hpp says what a read, a write and a posted write can wait for and
// throw.
class Queue : public detail::Pile<detail::QueueState> {
 public:
  using Pile::Pile;
};

}  // namespace unilog
