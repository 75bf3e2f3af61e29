// What a handle adds to an operation when nobody else is writing. `view` and `get` read a current replica,
// `plain` reads the same sequential object with no log, and `put` is there for its count of allocations.
#include "bench/harness/allocations.hpp"
#include "bench/harness/crew.hpp"
#include "bench/stores/unilog.hpp"
#include "bench/suites/suites.hpp"

namespace bench {
namespace {

struct Cost {
  double nanoseconds;
  double allocations;
};

template <class Operation>
Cost repeat(const Operation& operation, std::uint32_t keys, Seconds length) {
  constexpr int kBetweenClockReadings = 4096;
  const std::uint64_t allocated = allocations();
  const auto start = Clock::now();
  std::uint64_t random = 1;
  double count = 0;
  do {
    for (int i = 0; i < kBetweenClockReadings; ++i) {
      random = random * 6364136223846793005 + 1;
      operation(static_cast<std::uint32_t>((random >> 32) * keys >> 32));
    }
    count += kBetweenClockReadings;
  } while (Clock::now() - start < length);
  return {seconds_since(start) * 1e9 / count, static_cast<double>(allocations() - allocated) / count};
}

Cost cost_of(const Trial& trial) {
  const auto keys = static_cast<std::uint32_t>(trial.number("keys"));
  Values values{trial.number("value-size")};
  const auto load = [&](auto& map) {
    for (std::uint32_t key = 0; key < keys; ++key) map.put(Key{key}, values.make(key, 0));
  };
  const auto time = [&](const auto& operation) {
    repeat(operation, keys, kWarmUp);
    return repeat(operation, keys, trial.length());
  };
  const auto check = [&](std::uint32_t key, const auto& found) {
    values.check(key, found ? std::string_view{*found} : std::string_view{});
  };

  if (trial.peer == "plain") {
    unilog::Kv::State plain;
    load(plain);
    return time([&](std::uint32_t key) { check(key, plain.get(Key{key})); });
  }
  unilog::Kv kv{Instance::kObject};
  load(kv);
  kv.flush();
  if (trial.peer == "view") return time([&](std::uint32_t key) { check(key, kv.view(Key{key})); });
  if (trial.peer == "get") return time([&](std::uint32_t key) { check(key, kv.get(Key{key})); });
  return time([&](std::uint32_t key) { kv.put(Key{key}, values.make(key, 0)); });
}

Sample measure(const Trial& trial) {
  const Instance instance{"kv", Durability::memory, trial.settings};
  const Cost cost = in_child([&] { return cost_of(trial); });
  return {cost.nanoseconds, cost.allocations};
}

}  // namespace

Suite read_suite() {
  return {.name = "read",
          .summary = "A read through a default handle against the same read on the plain object",
          .peers = {"view", "plain", "get", "put"},
          .axes = {keys_axis({"100", "100000"}), value_size_axis()},
          .metrics = {{"ns", "Nanoseconds an operation"}, {"allocations", "Allocations an operation", true}},
          .ratios = {{"view", "plain"}},
          .settings = {.seconds = 0.5, .rounds = 9},
          .measure = measure};
}

}  // namespace bench
