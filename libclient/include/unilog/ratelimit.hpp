#pragma once

#include <chrono>
#include <optional>
#include <unilog/detail/expiring.hpp>
#include <unilog/shared.hpp>

namespace unilog {

// A bucket gains `tokens` evenly over each `period`, and holds at most `burst`, by default `tokens`.
struct Rate {
  std::uint32_t tokens;
  std::chrono::milliseconds period;
  std::optional<std::uint32_t> burst = {};
};

// The answer of `RateLimit::acquire`.
struct Admission {
  bool granted;
  std::uint32_t remaining;         // whole tokens in the bucket afterwards
  std::chrono::milliseconds wait;  // until it has enough, rounded up; zero if granted
  bool operator==(const Admission&) const = default;
};

namespace detail {

// A bucket is the moment at which it will be full, so a full one needs no memory. Amounts are exact: in their
// unit a token is the period in nanoseconds, and so each nanosecond adds `tokens`.
struct RateLimitState {
  struct Bucket {
    Time end;
    std::uint32_t excess;  // what would overflow in the last nanosecond
  };
  Expiring<Bucket> buckets;

  // After a change of rate the bucket may lack more than it can hold, and then the wait is too long. Stored
  // entries rely on that, so the library follows such a refusal with `acquire_capped`.
  Admission acquire(Context& context, std::string_view key, std::uint32_t tokens,
                    std::chrono::milliseconds period, std::optional<std::uint32_t> cost,
                    std::optional<std::uint32_t> burst) {
    return take(context, key, {tokens, period, burst}, cost, false);
  }

  // The same, but such a bucket becomes merely empty.
  Admission acquire_capped(Context& context, std::string_view key, std::uint32_t tokens,
                           std::chrono::milliseconds period, std::optional<std::uint32_t> cost,
                           std::optional<std::uint32_t> burst) {
    return take(context, key, {tokens, period, burst}, cost, true);
  }

  void reset(std::string_view key) { buckets.erase(key); }
  std::uint64_t size() const { return buckets.size(); }

  Time deadline() const { return buckets.deadline(); }
  void expire(Time now) { buckets.expire(now); }

 private:
  Admission take(Context& context, std::string_view key, const Rate& rate, std::optional<std::uint32_t> cost,
                 bool capped) {
    const std::uint32_t tokens = rate.tokens;
    const std::chrono::milliseconds period = rate.period;
    using std::chrono::milliseconds, std::chrono::nanoseconds;
    using Amount = __int128_t;
    const std::uint32_t most = rate.burst.value_or(tokens);
    if (tokens == 0 || most == 0 || period.count() <= 0 || period > kLongestLife ||
        Amount{most} * period.count() > Amount{tokens} * kLongestLife.count() ||
        context.now() >= Time::max() - kLongestLife) {
      throw std::out_of_range("tokens, period and burst must be positive, and fill a bucket in 100 years");
    }
    if (cost.value_or(1) > most) throw std::out_of_range("the cost is more than the bucket can ever hold");

    const Amount token = nanoseconds{period}.count();
    const Amount price = token * cost.value_or(1);
    Amount missing = 0;
    if (const Bucket* bucket = buckets.find(key)) {
      missing = std::max<Amount>(Amount{(bucket->end - context.now()).count()} * tokens - bucket->excess, 0);
    }
    const auto time_to_gain = [&](Amount amount) {
      return nanoseconds{static_cast<std::int64_t>((amount + tokens - 1) / tokens)};
    };
    const auto whole = [&](Amount amount) {
      return static_cast<std::uint32_t>(std::max<Amount>(amount, 0) / token);
    };
    const auto leave_lacking = [&](Amount amount) {
      const nanoseconds filling = time_to_gain(amount);
      const Amount excess = Amount{filling.count()} * tokens - amount;
      buckets.put(key, {context.now() + filling, static_cast<std::uint32_t>(excess)});
    };
    if (capped && missing > token * most) leave_lacking(missing = token * most);
    const Amount held = token * most - missing;
    if (held < price)
      return {false, whole(held), std::chrono::ceil<milliseconds>(time_to_gain(price - held))};
    if (price > 0) leave_lacking(missing + price);
    return {true, whole(held - price), {}};
  }
};

}  // namespace detail

template <>
inline constexpr auto type_of<detail::RateLimitState> =
    type("ratelimit", 1, method<&detail::RateLimitState::acquire>("acquire"),
         method<&detail::RateLimitState::reset>("reset"), method<&detail::RateLimitState::size>("size"),
         method<&detail::RateLimitState::acquire_capped>("acquire_capped"));

// A token bucket for each key. Buckets start full. shared.hpp says what a read, a write and a posted write
// can wait for and throw.
class RateLimit : public Shared<detail::RateLimitState> {
 public:
  using Shared::Shared;

  // A write that takes `cost` tokens, or none, and returns which. It does not wait for tokens. It throws
  // Error(rejected) if `cost` is more than the bucket holds when full, if a field of the rate is not
  // positive, or if the period or the time to fill the bucket is over 100 years.
  //
  // If a key's rate changes, its bucket keeps the moment when it will be full, but is never worse than empty:
  // no wait is longer than the present rate needs for `cost` tokens.
  [[nodiscard]] Admission acquire(std::string_view key, const Rate& rate, std::uint32_t cost = 1) {
    return call<&State::acquire>(key, rate.tokens, rate.period, cost, rate.burst);
  }

  // A posted write that fills the bucket.
  void reset(std::string_view key) { post<&State::reset>(key); }

  // A read that returns the number of buckets that are not full.
  std::uint64_t size() { return call<&State::size>(); }
};

}  // namespace unilog
