#pragma once

#include <optional>
#include <string>
#include <unilog/detail/pile.hpp>
#include <vector>

namespace unilog {
namespace detail {

struct StackState {
  std::vector<std::string> values;

  void push(std::string_view value) { values.emplace_back(value); }
  std::optional<std::string> pop() {
    if (values.empty()) return std::nullopt;
    std::optional<std::string> newest = std::move(values.back());
    values.pop_back();
    return newest;
  }
  std::uint64_t size() const { return values.size(); }
};

}  // namespace detail

template <>
inline constexpr auto type_of<detail::StackState> =
    type("stack", 1, method<&detail::StackState::push>("push"), method<&detail::StackState::pop>("pop"),
         method<&detail::StackState::size>("size"));

// Byte strings, last in, first out. shared.hpp says what a read, a write and a posted write can wait for and
// throw.
class Stack : public detail::Pile<detail::StackState> {
 public:
  using Pile::Pile;
};

}  // namespace unilog
