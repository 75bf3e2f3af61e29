// What a large table costs: in memory when many processes use it, and in time when one opens it.
#include <algorithm>

#include "bench/harness/memory.hpp"
#include "bench/suites/suites.hpp"
#include "bench/suites/workload.hpp"

namespace bench {
namespace {

constexpr int kMemorySamples = 8;
constexpr std::uint32_t kOpens = 15;

struct Memory {
  std::size_t clients = 0;
  Footprint store;

  std::size_t total() const { return clients + store.server + store.shared; }
};

double megabytes(std::size_t bytes) { return static_cast<double>(bytes) / 1e6; }

Sample measure_large(const Trial& trial) {
  const Workload workload = workload_of(trial);
  const std::unique_ptr<Store> store = make_store(trial, workload.shape);
  const std::function<Footprint()> gauge = store->gauge();
  Memory peak;
  const Outcome outcome = drive(*store, workload, count_operations, [&](const Crew& crew) {
    for (int sample = 0; sample < kMemorySamples; ++sample) {
      nap(trial.length() / kMemorySamples);
      Memory now{.store = gauge()};
      for (std::size_t i = 0; i < workload.processes; ++i) now.clients += private_bytes(crew.pid(i));
      if (now.total() > peak.total()) peak = now;
    }
  });
  const double raw = megabytes(workload.shape.keys * (Key::kSize + workload.shape.value_size));
  return {outcome.per_second() / 1e6,
          megabytes(peak.total()),
          megabytes(peak.clients + peak.store.server),
          megabytes(peak.total()) / raw,
          megabytes(peak.total() - peak.store.log) / raw,
          outcome.total.first_read * 1e3};
}

Sample measure_open(const Trial& trial) {
  const Shape shape{static_cast<std::uint32_t>(trial.number("keys")), trial.number("value-size")};
  const std::unique_ptr<Store> store = make_store(trial, shape);
  Child{[&] { store->connect()->load(shape); }}.join();
  store->settle();
  std::vector<double> milliseconds;
  for (std::uint32_t turn = 0; turn < kOpens; ++turn) {
    nap(trial.length() / kOpens);
    const std::uint32_t key = shape.keys / kOpens * turn;
    milliseconds.push_back(in_child([&] {
      const Values values{shape.value_size};
      const auto start = Clock::now();
      const std::unique_ptr<Client> client = store->connect();
      values.check(key, client->get(Key{key}));
      return seconds_since(start) * 1e3;
    }));
  }
  std::ranges::sort(milliseconds);
  return {milliseconds[kOpens / 2], milliseconds.back()};
}

}  // namespace

Suite large_suite() {
  return {.name = "large",
          .summary = "Many processes on one large table",
          .peers = {"unilog", "striped"},
          .other_peers = {"unilog-shared", "unilog-replica", "lmdb"},
          .axes = {processes_axis({"16"}),
                   keys_axis({"2000000"}),
                   value_size_axis({"200"}),
                   {"writes", "Percentage of writes", {"5"}, 0, 99}},
          .metrics = {mops_metric(),
                      {"memory_mb", "All memory, MB"},
                      {"private_mb", "Private memory and page tables, MB"},
                      {"memory_ratio", "All memory / raw bytes"},
                      {"memory_ratio_less_log", "All memory but the log / raw bytes"},
                      {"first_read_ms", "Slowest first read, ms", true}},
          .settings = {.seconds = 4},
          .measure = measure_large};
}

Suite open_suite() {
  return {.name = "open",
          .summary = "From opening an idle store in a new process to the first answer",
          .peers = {"unilog", "striped", "lmdb"},
          .other_peers = {"unilog-shared", "unilog-replica", "unilog-remote"},
          .axes = {keys_axis({"10000", "10000000"}), value_size_axis()},
          .metrics = {{"median_ms", "Median open and first read, ms"},
                      {"slowest_ms", "Slowest open and first read, ms", true}},
          .settings = {.seconds = 1, .rounds = 1},
          .measure = measure_open};
}

}  // namespace bench
