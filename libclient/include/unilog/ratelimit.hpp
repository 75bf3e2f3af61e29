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

  Admission acquire(Context& context, std::string_view key, std::uint32_t tokens,
                    std::chrono::milliseconds period, std::optional<std::uint32_t> cost,
                    std::optional<std::uint32_t> burst) {
    using std::chrono::milliseconds, std::chrono::nanoseconds;
    using Amount = __int128_t;
    const std::uint32_t most = burst.value_or(tokens);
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
    const Amount held = token * most - missing;
    if (held < price)
      return {false, whole(held), std::chrono::ceil<milliseconds>(time_to_gain(price - held))};
    if (price > 0) {
      const nanoseconds filling = time_to_gain(missing + price);
      const Amount excess = Amount{filling.count()} * tokens - (missing + price);
      buckets.put(key, {context.now() + filling, static_cast<std::uint32_t>(excess)});
    }
    return {true, whole(held - price), {}};
  }
  void reset(std::string_view key) { buckets.erase(key); }
  std::uint64_t size() const { return buckets.size(); }

  Time deadline() const { return buckets.deadline(); }
  void expire(Time now) { buckets.expire(now); }
};

}  // namespace detail

template <>
inline constexpr auto type_of<detail::RateLimitState> =
    type("ratelimit", 1, method<&detail::RateLimitState::acquire>("acquire"),
         method<&detail::RateLimitState::reset>("reset"), method<&detail::RateLimitState::size>("size"));

// A token bucket for each key. Buckets start full.
class RateLimit : public Shared<detail::RateLimitState> {
 public:
  using Shared::Shared;

  // Takes `cost` tokens, or none. If a key's rate changes, its bucket keeps the moment when it will be full.
  [[nodiscard]] Admission acquire(std::string_view key, const Rate& rate, std::uint32_t cost = 1) {
    return call<&State::acquire>(key, rate.tokens, rate.period, cost, rate.burst);
  }

  // Fills the bucket.
  void reset(std::string_view key) { post<&State::reset>(key); }

  // The buckets that are not full.
  std::uint64_t size() { return call<&State::size>(); }
};

}  // namespace unilog
