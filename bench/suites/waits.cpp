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

// An operation's time runs from when it was due, so a stall is charged to every operation that it delays.
void offer_operations(const Worker& worker, Driver& driver, Tally& tally, Clock::duration interval) {
  auto due = Clock::now() + interval;
  while (worker.running()) {
    const auto early = due - Clock::now();
    if (early > 5us) sched_yield();  // A sleep would overshoot, and a bare spin would starve the servers.
    if (early > 0s) continue;
    driver.step();
    tally.waits.record(Clock::now() - due);
    ++tally.operations;
    due += interval;
  }
  // Operations that a peer never got to have waited at least until now.
  for (const auto end = Clock::now(); due < end; due += interval) tally.waits.record(end - due);
}

Sample measure_latency(const Trial& trial) {
  const Workload workload = workload_of(trial);
  const std::chrono::nanoseconds interval(1'000'000'000 * workload.processes / trial.number("rate"));
  const Outcome outcome = drive(trial, workload, [&](const Worker& worker, Driver& driver, Tally& tally) {
    offer_operations(worker, driver, tally, interval);
  });
  const Histogram& waits = outcome.total.waits;
  return {waits.percentile(50) / 1e3, waits.percentile(90) / 1e3, waits.percentile(99) / 1e3,
          waits.percentile(99.9) / 1e3, outcome.per_second()};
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

Suite latency_suite() {
  return {.name = "latency",
          .summary = "Time from when an operation is due until it returns, at a fixed offered rate",
          .peers = memory_peers(),
          .other_peers = store_names(),
          .axes = {processes_axis({"1", "2"}),
                   {"rate",
                    "Operations offered a second, by all processes together",
                    {"10000", "200000"},
                    100,
                    100'000'000},
                   writes_axis({"50"}),
                   keys_axis(),
                   value_size_axis()},
          .metrics = {{"p50_us", "Median, microseconds"},
                      {"p90_us", "p90, microseconds"},
                      {"p99_us", "p99, microseconds"},
                      {"p999_us", "p99.9, microseconds"},
                      {"achieved", "Operations completed a second"}},
          .settings = {.seconds = 1},
          .measure = measure_latency};
}

}  // namespace bench
