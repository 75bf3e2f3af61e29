// What workers cost while they wait for a job, and how many of them one push wakes.
#include "bench/brokers/broker.hpp"
#include "bench/harness/crew.hpp"
#include "bench/harness/usage.hpp"
#include "bench/suites/suites.hpp"

namespace bench {
namespace {

constexpr int kPushes = 10;
constexpr Seconds kAfterPush{0.02};

double total_cpu(const std::vector<pid_t>& processes) {
  double seconds = 0;
  for (const pid_t process : processes) seconds += cpu_seconds(process);
  return seconds;
}

struct Wakes {
  double processes = 0;
  double times = 0;
};

/// Counts a wake when the process goes back to sleep.
Wakes wakes_during(const std::vector<pid_t>& processes, const std::function<void()>& action) {
  std::vector<std::uint64_t> before(processes.size());
  for (std::size_t i = 0; i < processes.size(); ++i) before[i] = sleeps(processes[i]);
  action();
  Wakes wakes;
  for (std::size_t i = 0; i < processes.size(); ++i) {
    const std::uint64_t times = sleeps(processes[i]) - before[i];
    wakes.processes += times > 0 ? 1 : 0;
    wakes.times += static_cast<double>(times);
  }
  return wakes;
}

Sample observe(const std::vector<pid_t>& workers, const std::vector<pid_t>& servers, Crew& pusher,
               Seconds length) {
  nap(kWarmUp);
  const auto start = Clock::now();
  const double workers_before = total_cpu(workers);
  const double servers_before = total_cpu(servers);
  const Wakes idle = wakes_during(workers, [&] { nap(length); });
  const double workers_used = total_cpu(workers) - workers_before;
  const double servers_used = total_cpu(servers) - servers_before;
  const double seconds = seconds_since(start);
  Wakes pushed;
  for (int push = 0; push < kPushes; ++push) {
    const Wakes wakes = wakes_during(workers, [&] { pusher.run_stage(kAfterPush); });
    pushed.processes += wakes.processes;
    pushed.times += wakes.times;
  }
  return {workers_used / seconds * 1e3, servers_used / seconds * 1e3, idle.times / seconds,
          pushed.processes / kPushes, pushed.times / kPushes};
}

Sample measure(const Trial& trial) {
  const std::size_t count = trial.number("workers");
  const auto broker = make_job_broker(trial, count + kPushes);
  const std::vector<pid_t> servers = broker->servers();
  const Shared<std::atomic<int>> finished;
  Crew workers{count, [&](const Worker& worker) {
                 const auto consumer = broker->consumer();
                 worker.await_stage();
                 while (consumer->next() != kLastValue) ++*finished;
                 consumer->finish();
                 worker.await_stage();
               }};
  Crew pusher{1, [&](const Worker& worker) {
                const auto producer = broker->producer();
                for (int push = 0; push < kPushes; ++push) {
                  worker.await_stage();
                  producer->push(std::string(100, 'v'));
                  producer->confirm();
                }
                worker.await_stage();
                for (std::size_t i = 0; i < count; ++i) producer->push(kLastValue);
                producer->confirm();
              }};
  std::vector<pid_t> pids(count);
  for (std::size_t i = 0; i < count; ++i) pids[i] = workers.pid(i);
  Sample sample;
  workers.run_stage([&] {
    sample = observe(pids, servers, pusher, trial.length());
    if (*finished != kPushes) throw std::runtime_error{"a push reached no worker in time"};
    pusher.dismiss();
  });
  workers.dismiss();
  return sample;
}

}  // namespace

Suite idle_suite() {
  return {.name = "idle",
          .summary = "Workers that wait for a job",
          .peers = {"unilog", "beanstalkd", "redis"},
          .axes = {{"workers", "Worker processes", {"100"}, 1, 120}},
          .metrics = {{"workers_cpu", "CPU of all idle workers, ms a second"},
                      {"servers_cpu", "CPU of the servers meanwhile, ms a second"},
                      {"idle_switches", "Voluntary context switches of all idle workers, a second"},
                      {"woken", "Workers that wake after one push"},
                      {"push_switches", "Voluntary context switches of all workers after one push"}},
          .settings = {.seconds = 2, .rounds = 3},
          .measure = measure};
}

}  // namespace bench
