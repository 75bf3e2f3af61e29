// The time from the SIGKILL of a worker until another, which is asleep in its reserve, has the job.
#include <unistd.h>

#include <random>

#include "bench/brokers/broker.hpp"
#include "bench/harness/crew.hpp"
#include "bench/harness/histogram.hpp"
#include "bench/suites/suites.hpp"

namespace bench {
namespace {

struct Handover {
  std::atomic<bool> held;
  std::atomic<bool> awaited;
  Clock::time_point taken;
};

void await(const std::atomic<bool>& flag, Child& setter) {
  for (; !flag; nap(Seconds{0.001})) {
    if (!setter.running()) throw std::runtime_error{"a worker ended too early"};
  }
}

Clock::duration kill_one(Broker& broker, const std::string& job, Seconds delay) {
  const Shared<Handover> handover;
  Child{[&] {
    const auto producer = broker.producer();
    producer->push(job);
    producer->confirm();
  }}.join();
  Child victim{[&] {
    const auto consumer = broker.consumer();
    consumer->next();
    handover->held = true;
    for (;;) pause();
  }};
  await(handover->held, victim);
  Child heir{[&] {
    const auto consumer = broker.consumer();
    handover->awaited = true;
    const std::string_view value = consumer->next();
    handover->taken = Clock::now();
    if (value != job) throw std::runtime_error{"the waiting worker got another job"};
    consumer->finish();
  }};
  await(handover->awaited, heir);
  nap(delay);
  const auto killed = Clock::now();
  if (kill(victim.pid(), SIGKILL) != 0) throw_errno("cannot kill a worker");
  heir.join();
  if (handover->taken < killed) throw std::runtime_error{"the job left a worker that was alive"};
  return handover->taken - killed;
}

Sample measure(const Trial& trial) {
  const auto broker = make_job_broker(trial, 1);
  // The delay varies, so that the kills do not keep step with a timer of the server.
  std::mt19937 random{1};
  std::uniform_real_distribution delay{0.01, 0.02};
  Histogram times;
  Values jobs{100};
  std::uint32_t kills = 0;
  for (const auto start = Clock::now(); kills == 0 || Clock::now() - start < trial.length(); ++kills) {
    times.record(kill_one(*broker, std::string{jobs.make(0, kills)}, Seconds{delay(random)}));
  }
  return {times.percentile(50) / 1e3, times.longest() / 1e3};
}

}  // namespace

Suite takeover_suite() {
  return {.name = "takeover",
          .summary = "From the SIGKILL of a worker until a waiting worker has its job",
          .peers = {"unilog", "beanstalkd"},
          .metrics = {{"median_us", "Median, microseconds"}, {"longest_us", "Longest, microseconds", true}},
          .settings = {.seconds = 2, .rounds = 5},
          .measure = measure};
}

}  // namespace bench
