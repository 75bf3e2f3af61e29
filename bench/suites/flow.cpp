// One producer keeps consumers busy. A value counts once it has been taken and, if it is a job, acknowledged.
#include <thread>

#include "bench/brokers/broker.hpp"
#include "bench/harness/crew.hpp"
#include "bench/suites/suites.hpp"

namespace bench {
namespace {

constexpr std::uint64_t kMostWorkers = 120;
constexpr std::uint64_t kLongestBurst = 256;
constexpr std::chrono::microseconds kWaitForRoom{100};

struct Flow {
  std::size_t consumers;
  std::size_t burst;  // Pushes between two confirmations.
  std::size_t backlog;
  std::size_t value_size;
};

/// What one process has pushed or finished in all stages so far.
struct alignas(64) Progress {
  std::atomic<std::uint64_t> values;
  std::uint64_t checksum;

  void add(std::uint32_t number) {
    checksum += number;
    values.store(values.load(std::memory_order_relaxed) + 1, std::memory_order_relaxed);
  }
};

std::uint64_t values_of(std::span<const Progress> consumers) {
  std::uint64_t values = 0;
  for (const Progress& consumer : consumers) values += consumer.values.load(std::memory_order_relaxed);
  return values;
}

// The backlog is bounded through shared memory, which costs no peer a request.
void produce(const Worker& worker, Producer& producer, const Flow& flow, Progress& pushed,
             std::span<const Progress> consumers) {
  Values values{flow.value_size};
  for (std::uint64_t allowed = 0; worker.running();) {
    if (pushed.values + flow.burst > allowed) {
      allowed = values_of(consumers) + flow.backlog;
      // Going on at the first room would fight the consumers for the lines of their counts.
      if (pushed.values + flow.backlog / 4 > allowed) {
        allowed = 0;
        std::this_thread::sleep_for(kWaitForRoom);
        continue;
      }
    }
    for (std::size_t i = 0; i < flow.burst; ++i) {
      const auto number = static_cast<std::uint32_t>(pushed.values);
      producer.push(values.make(0, number));
      pushed.add(number);
    }
    producer.confirm();
  }
  for (std::size_t i = 0; i < flow.consumers; ++i) producer.push(kLastValue);
  producer.confirm();
  producer.flush();
}

void consume(Consumer& consumer, const Flow& flow, Progress& finished) {
  const Values values{flow.value_size};
  for (std::string_view value = consumer.next(); value != kLastValue;) {
    const std::uint32_t number = values.check(0, value);
    value = consumer.next();
    finished.add(number);
  }
  consumer.finish();
}

/// Returns the values a second. The clock runs until the backlog is gone.
double run(Broker& broker, const Flow& flow, Seconds length) {
  const Shared<Progress> pushed;
  const Shared<Progress> finished{flow.consumers};
  Crew crew{flow.consumers + 1, [&](const Worker& worker) {
              const auto producer = worker.index() == flow.consumers ? broker.producer() : nullptr;
              const auto consumer = producer ? nullptr : broker.consumer();
              for (int stage = 0; stage < 2; ++stage) {
                worker.await_stage();
                if (producer) {
                  produce(worker, *producer, flow, *pushed, finished.all());
                } else {
                  consume(*consumer, flow, finished[worker.index()]);
                }
              }
              worker.await_stage();
            }};
  crew.run_stage(kWarmUp);
  const std::uint64_t warm_up = values_of(finished.all());
  const double seconds = crew.run_stage(length);
  crew.dismiss();
  std::uint64_t checksum = 0;
  for (const Progress& consumer : finished.all()) checksum += consumer.checksum;
  if (values_of(finished.all()) != pushed->values || checksum != pushed->checksum) {
    throw std::runtime_error{"the values that were finished differ from those that were pushed"};
  }
  return static_cast<double>(pushed->values - warm_up) / seconds;
}

Sample measure_jobs(const Trial& trial) {
  const Flow flow{trial.number("workers"), trial.number("pipeline"), trial.number("backlog"),
                  trial.number("value-size")};
  return {run(*make_job_broker(trial, flow.backlog + flow.consumers), flow, trial.length()) / 1e3};
}

Sample measure_one_way(const Trial& trial) {
  const Flow flow{1, 1, trial.number("backlog"), trial.number("value-size")};
  const auto broker = trial.peer == "zeromq" ? make_zeromq() : make_queue(trial.settings);
  return {run(*broker, flow, trial.length()) / 1e6};
}

Axis backlog_axis(const std::string& most) {
  return {"backlog", "The most values that are pushed and not finished", {most}, 4 * kLongestBurst, 1 << 24};
}

// beanstalkd takes no larger job by default.
Axis size_axis(const std::string& bytes) {
  return {"value-size", "Bytes in a value", {bytes}, Values::kLeastSize, 65'535};
}

}  // namespace

Suite jobs_suite() {
  return {.name = "jobs",
          .summary = "Jobs that one producer pushes, and that workers reserve and acknowledge",
          .peers = {"unilog", "beanstalkd", "redis"},
          .axes = {{"workers", "Worker processes", {"1", "4", "16"}, 1, kMostWorkers},
                   {"pipeline", "Pushes that go to a server in one write", {"64"}, 1, kLongestBurst},
                   backlog_axis("4096"),
                   size_axis("100")},
          .metrics = {{"kjobs", "Thousand acknowledged jobs a second"}},
          .measure = measure_jobs};
}

Suite oneway_suite() {
  return {.name = "oneway",
          .summary = "Messages from one process to another",
          .peers = {"unilog", "zeromq"},
          .axes = {backlog_axis("65536"), size_axis("64")},
          .metrics = {{"mmessages", "Million received messages a second"}},
          .settings = {.seconds = 1, .rounds = 7},
          .measure = measure_one_way};
}

}  // namespace bench
