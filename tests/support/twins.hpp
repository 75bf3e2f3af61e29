// Drives a type through the replay loop, with made-up times and no daemon.
#pragma once

#include <doctest/doctest.h>

#include <random>
#include <unilog/detail/invocation.hpp>

#include "libclient/core/replay/replica.hpp"
#include "tests/support/process.hpp"

namespace unilog::test {

// Two replicas that get the same entries and must agree. One of them is saved and loaded now and then.
template <Sequential T>
class Twins {
 public:
  // Empty if the method threw.
  template <auto F, class... Args>
  auto attempt(Args&&... arguments) {
    using Returned = detail::ResponseOf<T, F>;
    using Response = std::conditional_t<std::is_void_v<Returned>, std::monostate, Returned>;
    Writer& out = request_.begin(detail::method_index<T, F>, detail::TraitsOf<T, F>::kStamped);
    detail::ArgumentsOf<F>::write(out, std::forward<Args>(arguments)...);
    const std::string_view response = apply();
    if (response[0] == detail::kThrew) return std::optional<Response>{};
    return std::optional<Response>{std::in_place, detail::decode_response<Response>(response)};
  }

  template <auto F, class... Args>
  auto call(Args&&... arguments) {
    return attempt<F>(std::forward<Args>(arguments)...).value();
  }

  // Moves the time on as a writer with this clock would. A clock that is behind changes nothing.
  void tick(Time clock) {
    clock_ = clock;
    request_.begin(detail::kTick, true);
    apply();
  }

  // Sets the time that the next stamped call carries, with no entry.
  void set_clock(Time clock) { clock_ = clock; }

  Time deadline() const { return reloaded_.deadline(); }

  std::uint64_t below(std::uint64_t bound) { return random_() % bound; }

  // One of `kinds` byte strings: empty, short, long and not text.
  std::string word(std::uint64_t kinds) {
    const std::uint64_t n = below(kinds);
    return n == 0 ? "" : std::string(n % 7 == 0 ? 150 : n % 3, "\0\xff"[n % 2]) + std::to_string(n);
  }

 private:
  // The other is always being saved in slices, which must add up to the state in which they began.
  void save_a_slice() {
    if (!digest_being_saved_) {
      digest_being_saved_ = steady_.digest();
      slices_.truncate();
      steady_.begin_save(slices_);
    }
    if (below(20) != 0 || !steady_.save_slice(slices_, 1 + below(1000))) return;
    detail::Replica loaded(steady_.type());
    Reader in(slices_.bytes());
    loaded.load(in, 0);
    REQUIRE(loaded.digest() == std::exchange(digest_being_saved_, std::nullopt));
  }

  std::string_view apply() {
    request_.finish(true);
    if ((request_.header().flags & detail::kStamped) != 0) {
      request_.set_stamp({clock_.time_since_epoch().count(), random_()});
    }
    if (below(100) == 0) {
      Writer saved;
      reloaded_.save(saved);
      Reader in(saved.bytes());
      reloaded_.load(in, reloaded_.position());
      REQUIRE(reloaded_.digest() == steady_.digest());
    }
    if (steady_.type().begin_save != nullptr) save_a_slice();
    const std::uint64_t position = steady_.position();
    for (detail::Replica* replica : {&steady_, &reloaded_}) replica->apply({request_.from_slot(0), 1});
    REQUIRE(reloaded_.response(0, position) == steady_.response(0, position));
    return reloaded_.response(0, position).value();
  }

  std::mt19937_64 random_{seed()};
  Time clock_{};
  detail::Request request_;
  std::optional<std::uint64_t> digest_being_saved_;
  Writer slices_;
  detail::Replica steady_{detail::erased<T>()};
  detail::Replica reloaded_{detail::erased<T>()};
};

}  // namespace unilog::test
