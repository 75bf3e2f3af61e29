// The handle of a collection that values are pushed on and popped from.
#pragma once

#include <chrono>
#include <optional>
#include <string>
#include <unilog/shared.hpp>

namespace unilog::detail {

template <Sequential T>
class Pile : public Shared<T> {
 public:
  using Shared<T>::Shared;

  void push(std::string_view value) { this->template post<&T::push>(value); }

  // False at once, with no effect, if the log is full.
  [[nodiscard]] bool try_push(std::string_view value) { return this->template try_post<&T::push>(value); }

  std::optional<std::string> pop() {
    // Popping from nothing is a read, so a consumer that polls does not fill the log.
    if (this->access() != Access::read_only && size() == 0) return std::nullopt;
    return this->template call<&T::pop>();
  }

  // Sleeps until there is a value, or the time runs out.
  std::optional<std::string> pop(Timeout timeout) {
    const auto start = std::chrono::steady_clock::now();
    for (;;) {
      const std::uint64_t seen = this->position();
      if (auto value = pop()) return value;
      const auto spent = std::chrono::steady_clock::now() - start;
      if (spent >= timeout || !this->wait_for_change(seen, timeout - spent)) return std::nullopt;
    }
  }

  std::uint64_t size() { return this->template call<&T::size>(); }
};

}  // namespace unilog::detail
