// The suites that time single key-value operations.
#include <sched.h>

#include "bench/suites/suites.hpp"
#include "bench/suites/workload.hpp"

namespace bench {
namespace {

using namespace std::chrono_literals;

void pause_repeatedly(pid_t victim, Seconds pause, Seconds length) {
  constexpr Seconds kBetweenPauses = 20ms;
  for (const auto start = Clock::now(); Clock::now() - start < length;) {
    nap(kBetweenPauses);
    if (pause == 0s) continue;
    kill(victim, SIGSTOP);
    nap(pause);
    kill(victim, SIGCONT);
  }
}

Sample measure_pause(const Trial& trial) {
  const Workload workload = workload_of(trial);
  const std::chrono::milliseconds pause(trial.number("pause"));
  const Outcome outcome = drive(
      *make_store(trial, workload.shape), workload,
      [](const Worker& worker, Driver& driver, Tally& tally) {
        time_operations(worker, driver, tally);
        if (worker.index() == 0) tally = {};  // Only the others count.
      },
      [&](const Crew& crew) { pause_repeatedly(crew.pid(0), pause, trial.length()); });
  const Histogram& waits = outcome.total.waits;
  return {waits.longest() / 1e6, waits.percentile(99.99) / 1e3, outcome.per_second() / 1e6};
}

}  // namespace

Suite pause_suite() {
  return {.name = "pause",
          .summary = "What the other clients feel while one is stopped again and again",
          .peers = memory_peers(),
          .other_peers = store_names(),
          .axes = {processes_axis({"2", "8"}, 2),
                   {"pause", "Milliseconds of each pause; 0 is the control", {"0", "100", "400"}, 0, 60'000},
                   writes_axis({"50"}),
                   keys_axis(),
                   value_size_axis()},
          .metrics = {{"longest_ms", "Longest wait, ms", true},
                      {"p9999_us", "p99.99, microseconds"},
                      mops_metric()},
          .settings = {.seconds = 1.6, .rounds = 2},
          .measure = measure_pause};
}

}  // namespace bench
