// Each built-in type against a plain model.
#include <doctest/doctest.h>

#include <list>
#include <unilog/consensus.hpp>
#include <unilog/counter.hpp>
#include <unilog/kv.hpp>
#include <unilog/lease.hpp>
#include <unilog/queue.hpp>
#include <unilog/ratelimit.hpp>
#include <unilog/set.hpp>
#include <unilog/stack.hpp>

#include "tests/support/twins.hpp"

using namespace unilog;
using namespace unilog::test;
using std::chrono::milliseconds;
using std::chrono::nanoseconds;

namespace {

constexpr int kSteps = 10'000;
constexpr Time kStart{std::chrono::years{50}};

template <class Map>
std::optional<typename Map::mapped_type> find(const Map& map, const std::string& key) {
  return map.contains(key) ? std::optional{map.at(key)} : std::nullopt;
}

// Whole milliseconds, so that ends are often hit exactly. The writer's clock is sometimes behind.
template <class T>
Time pass_time(Twins<T>& twins, Time& now) {
  const Time clock = now + milliseconds{twins.below(5)} - 2ms;
  now = std::max(now, clock);
  return clock;
}

}  // namespace

TEST_CASE("counter") {
  using S = Counter::State;
  Twins<S> twins;
  __int128_t model = 0;
  for (int step = 0; step < kSteps; ++step) {
    const auto amount = static_cast<std::int64_t>(twins.below(UINT64_MAX)) >> (twins.below(2) * 40);
    const bool fits = model + amount >= INT64_MIN && model + amount <= INT64_MAX;
    if (fits) model += amount;
    const auto value = static_cast<std::int64_t>(model);
    REQUIRE(twins.attempt<&S::add>(amount) == (fits ? std::optional{value} : std::nullopt));
    REQUIRE(twins.call<&S::get>() == value);
  }
}

TEST_CASE_TEMPLATE("queue and stack", S, Queue::State, Stack::State) {
  Twins<S> twins;
  std::list<std::string> model;  // the next to go is in front
  for (int step = 0; step < kSteps; ++step) {
    if (twins.below(2) == 0) {
      const auto place = std::is_same_v<S, Queue::State> ? model.end() : model.begin();
      twins.template call<&S::push>(*model.insert(place, twins.word(100)));
    } else {
      REQUIRE(twins.template call<&S::pop>() ==
              (model.empty() ? std::nullopt : std::optional{model.front()}));
      if (!model.empty()) model.pop_front();
    }
    REQUIRE(twins.template call<&S::size>() == model.size());
  }
}

TEST_CASE("set") {
  using S = Set::State;
  Twins<S> twins;
  std::set<std::string> model;
  for (int step = 0; step < kSteps; ++step) {
    const std::string value = twins.word(step / 1000 % 2 == 0 ? 200 : 3);
    const std::uint64_t choice = twins.below(4);
    REQUIRE(twins.call<&S::contains>(value) == model.contains(value));
    if (choice < 2) {
      REQUIRE(twins.call<&S::add>(value) == model.insert(value).second);
    } else if (choice == 2) {
      REQUIRE(twins.call<&S::remove>(value) == (model.erase(value) == 1));
    } else {
      const auto taken = twins.call<&S::take>();
      REQUIRE((taken ? model.erase(*taken) == 1 : model.empty()));
    }
    REQUIRE(twins.call<&S::size>() == model.size());
  }
}

TEST_CASE("a set's take favours no member") {
  using S = Set::State;
  Twins<S> twins;
  std::map<std::string, int> counts;
  for (const char* member : {"a", "b", "c", "d"}) twins.call<&S::add>(member);
  std::string last;
  int repeats = 0;
  for (int step = 0; step < 2000; ++step) {
    const std::string taken = twins.call<&S::take>().value();
    ++counts[taken];
    repeats += std::exchange(last, taken) == taken;
    twins.call<&S::add>(taken);
  }
  for (const int count : {counts["a"], counts["b"], counts["c"], counts["d"], repeats}) {
    CHECK(std::abs(count - 500) < 150);  // over seven standard deviations
  }
}

TEST_CASE("consensus") {
  using S = Consensus::State;
  Twins<S> twins;
  std::map<std::string, std::string> model;
  for (int step = 0; step < kSteps / 5; ++step) {
    const std::string key = twins.word(500);
    const std::string value = twins.word(10);
    REQUIRE(twins.call<&S::get>(key) == find(model, key));
    if (!model.contains(key)) model[key] = value;
    REQUIRE(twins.call<&S::propose>(key, value) == model[key]);
  }
}

TEST_CASE("kv, with expiry and listing") {
  using S = Kv::State;
  Twins<S> twins;
  std::map<std::string, std::string> values;
  std::map<std::string, Time> ends;
  Time now = kStart;
  twins.tick(now);
  for (int step = 0; step < kSteps; ++step) {
    const std::string key = twins.word(40);
    const std::string value = twins.word(8);
    const milliseconds life{twins.below(60)};
    const std::uint64_t choice = twins.below(9);
    // Writes 0 to 5 carry a time of their own, and the others see it only through a tick.
    const Time clock = pass_time(twins, now);
    choice <= 5 ? twins.set_clock(clock) : twins.tick(clock);
    std::erase_if(ends, [&](const auto& end) { return end.second <= now && values.erase(end.first) == 1; });
    const auto old = find(values, key);

    if (choice == 0) {
      REQUIRE(twins.attempt<&S::put_for>(key, value, life).has_value() == (life > 0ms));
      if (life > 0ms) values[key] = value, ends[key] = now + life;
    } else if (choice == 1) {
      REQUIRE(twins.call<&S::expire_in>(key, life + 1ms) == old.has_value());
      if (old) ends[key] = now + life + 1ms;
    } else if (choice == 2) {
      REQUIRE(twins.call<&S::del>(key) == (values.erase(key) == 1));
      ends.erase(key);
    } else if (choice == 3) {
      const std::string expected = twins.below(2) == 0 ? old.value_or("") : twins.word(8);
      REQUIRE(twins.call<&S::cas>(key, expected, value) == (old == expected));
      if (old == expected) values[key] = value;
    } else if (choice == 4) {
      const std::string text = old.value_or("0");
      const bool number = !text.empty() && text.find_first_not_of("-0123456789") == std::string::npos;
      const auto sum = number ? std::optional{std::stoll(text) + life.count() - 30} : std::nullopt;
      REQUIRE(twins.attempt<&S::incr>(key, life.count() - 30) == sum);
      if (sum) values[key] = std::to_string(*sum);
    } else if (choice == 5) {
      REQUIRE(twins.call<&S::ttl>(key) ==
              (ends.contains(key) ? std::optional{ends[key] - now} : std::nullopt));
    } else if (choice == 6) {
      const std::string prefix = key.substr(0, twins.below(3));
      const std::uint64_t limit = twins.below(20);
      std::vector<std::string> keys;
      for (const auto& [one, unused] : values) {
        if (one.starts_with(prefix) && keys.size() < limit) keys.push_back(one);
      }
      REQUIRE(twins.call<&S::keys>(prefix, limit) == keys);
    } else {
      twins.call<&S::put>(key, values[key] = value);
      ends.erase(key);
    }
    REQUIRE(twins.call<&S::get>(key) == find(values, key));
    REQUIRE(twins.call<&S::size>() == values.size());
    Time first_end = Time::max();
    for (const auto& [unused, end] : ends) first_end = std::min(first_end, end);
    REQUIRE(twins.deadline() == first_end);
  }
}

TEST_CASE("ratelimit") {
  using S = RateLimit::State;
  struct Bucket {
    Rate rate;
    std::int64_t token() const { return nanoseconds{rate.period}.count(); }
    std::int64_t full() const { return token() * rate.burst.value_or(rate.tokens); }
    std::int64_t after(nanoseconds time) const {
      return std::min(full(), level + time.count() * rate.tokens);
    }
    std::int64_t level = full();
  };
  Bucket model[] = {{{1, 5ms}}, {{3, 7ms}}, {{7, 100ms, 2}}, {{10, 30ms, 25}}, {{3'000'001, 1ms, 4}}};
  Twins<S> twins;
  Time now = kStart;
  for (int step = 0; step < kSteps; ++step) {
    const nanoseconds passed{twins.below(3) * (twins.below(2) == 0 ? 1'000'000 : twins.below(300'000))};
    twins.set_clock(now += passed);
    for (Bucket& bucket : model) bucket.level = bucket.after(passed);
    const std::uint64_t index = twins.below(std::size(model));
    Bucket& bucket = model[index];
    const std::string key = std::to_string(index);
    const auto cost = static_cast<std::uint32_t>(twins.below(4));
    const std::int64_t price = cost * bucket.token();

    const auto got =
        twins.attempt<&S::acquire>(key, bucket.rate.tokens, bucket.rate.period, cost, bucket.rate.burst);
    REQUIRE(got.has_value() == (price <= bucket.full()));
    if (got) {
      Admission wanted{bucket.level >= price};
      while (bucket.after(wanted.wait) < price) ++wanted.wait;
      if (wanted.granted) bucket.level -= price;
      wanted.remaining = static_cast<std::uint32_t>(bucket.level / bucket.token());
      REQUIRE(*got == wanted);
    }
    if (twins.below(50) == 0) {
      twins.call<&S::reset>(key);
      bucket.level = bucket.full();
    }
    const auto in_use = [](const Bucket& one) { return one.level < one.full(); };
    REQUIRE(twins.call<&S::size>() == std::count_if(std::begin(model), std::end(model), in_use));
  }
}

TEST_CASE("ratelimit at its limits") {
  using S = RateLimit::State;
  Twins<S> twins;
  twins.tick(kStart);
  const auto acquire = [&](std::string_view key, const Rate& rate, std::uint32_t cost) {
    return twins.attempt<&S::acquire>(key, rate.tokens, rate.period, cost, rate.burst);
  };
  const milliseconds century = std::chrono::years{100};
  for (const Rate& bad :
       {Rate{0, 1s, 1}, {1, 0s}, {1, -1s}, {1, 1s, 0}, {1, century, 2}, {9, milliseconds::max()}}) {
    CHECK(!acquire("bad", bad, 0));
  }
  CHECK(acquire("huge", {UINT32_MAX, century}, UINT32_MAX) == Admission{true, 0, 0ms});
  CHECK(acquire("huge", {UINT32_MAX, century}, UINT32_MAX) == Admission{false, 0, century});
  CHECK(acquire("changed", {1, 10s}, 1) == Admission{true, 0, 0ms});
  CHECK(acquire("changed", {100, 1s}, 100) == Admission{false, 0, 10s});
}

TEST_CASE("lease") {
  using S = Lease::State;
  Twins<S> twins;
  std::map<std::string, LeaseHolder> model;
  std::uint64_t highest = 0;
  Time now = kStart;
  twins.tick(now);
  for (int step = 0; step < kSteps; ++step) {
    twins.set_clock(pass_time(twins, now));
    const std::string name = twins.word(8);
    // Often the holder's, which may be just about to run out.
    const std::uint64_t token = model.contains(name) ? model[name].token - twins.below(2) : highest;
    std::erase_if(model, [&](const auto& held) { return held.second.end <= now; });
    const bool holds = model.contains(name) && model[name].token == token;
    const milliseconds life{1 + twins.below(20)};
    const std::uint64_t choice = twins.below(4);
    if (choice < 2) {
      const std::string owner = twins.word(3);
      const auto granted = twins.call<&S::acquire>(name, owner, life);
      REQUIRE(granted.has_value() == !model.contains(name));
      if (granted) REQUIRE(*granted > std::exchange(highest, *granted));
      if (granted) model[name] = {owner, *granted, now + life};
    } else if (choice == 2) {
      REQUIRE(twins.call<&S::renew>(name, token, life) == holds);
      if (holds) model[name].end = now + life;
    } else {
      REQUIRE(twins.call<&S::release>(name, token) == holds);
      if (holds) model.erase(name);
    }
    REQUIRE(twins.call<&S::holder>(name) == find(model, name));
  }
  CHECK(!twins.attempt<&S::acquire>("new", "ada", 0ms));
}
