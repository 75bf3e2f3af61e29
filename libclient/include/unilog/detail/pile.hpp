// The handle of a collection that values are pushed on and popped from.
#pragma once

#include <chrono>
#include <optional>
#include <string>
#include <unilog/payload.hpp>
#include <unilog/shared.hpp>

namespace unilog::detail {

// The methods that Queue and Stack share.
template <Sequential T>
class Pile : public Shared<T> {
 public:
  using Shared<T>::Shared;

  // A posted write that adds the value.
  void push(std::string_view value) { this->template post<&T::push>(value); }

  // As `push`, but it returns false at once, with no effect, if the log is full.
  [[nodiscard]] bool try_push(std::string_view value) { return this->template try_post<&T::push>(value); }

  // A write that removes and returns the next value. If there is none, it returns nothing and does not wait
  // for one.
  std::optional<std::string> pop() {
    // Popping from nothing is a read, so a consumer that polls does not fill the log.
    if (this->access() != Access::read_only && size() == 0) return std::nullopt;
    // The general path would copy a payload twice, and keep one copy until the next.
    if constexpr (requires(const T state) { state.payload_is_next(); }) {
      if (const T* state = this->if_current(); state != nullptr && state->payload_is_next()) {
        const auto view = pop_view(this->session(), Timeout{});
        if (!view) return std::nullopt;
        return std::string(view->bytes().data(), view->bytes().size());
      }
    }
    return this->template call<&T::pop>();
  }

  // As `pop`, but it sleeps until there is a value, and returns nothing if `timeout` runs out first. The
  // write's own waits are limited by Options::timeout.
  std::optional<std::string> pop(Timeout timeout) {
    if (auto value = pop()) return value;  // without the cost of the clock and the position
    const auto start = std::chrono::steady_clock::now();
    for (;;) {
      const std::uint64_t seen = this->position();
      if (auto value = pop()) return value;
      const auto spent = std::chrono::steady_clock::now() - start;
      if (spent >= timeout || !this->wait_for_change(seen, timeout - spent)) return std::nullopt;
    }
  }

  // A read that returns the number of values.
  std::uint64_t size() { return this->template call<&T::size>(); }
};

}  // namespace unilog::detail
