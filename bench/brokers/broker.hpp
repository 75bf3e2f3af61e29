// The carriers of jobs and messages under test, behind one interface, so that all run the same loop.
#pragma once

#include <sys/types.h>

#include <memory>
#include <string_view>
#include <vector>

#include "bench/harness/suite.hpp"

namespace bench {

/// A value that tells the consumer that gets it to take no more.
inline constexpr std::string_view kLastValue = "last";

class Producer {
 public:
  virtual ~Producer() = default;
  /// A server's client may keep the value in its buffer until `confirm`.
  virtual void push(std::string_view value) = 0;
  /// Sends what is buffered, and reads the replies.
  virtual void confirm() {}
  /// Waits for the work that the pushes have left to the broker's own processes.
  virtual void flush() {}
};

class Consumer {
 public:
  virtual ~Consumer() = default;
  /// Acknowledges the job that it holds, and sleeps until it has another. Throws if the acknowledgement is
  /// refused. The value lasts until the next call.
  virtual std::string_view next() = 0;
  /// Acknowledges the job that it holds, and waits for the work that is left to the broker's own processes.
  virtual void finish() {}
};

/// An empty queue with its files and servers, made and destroyed by the parent process. Only forked children
/// ask for a producer or a consumer.
class Broker {
 public:
  virtual ~Broker() = default;
  virtual std::unique_ptr<Producer> producer() = 0;
  virtual std::unique_ptr<Consumer> consumer() = 0;
  virtual std::vector<pid_t> servers() const = 0;
};

std::unique_ptr<Broker> make_work_queue(const Settings& settings);
std::unique_ptr<Broker> make_beanstalkd();
/// No more than `backlog` jobs may ever wait in it.
std::unique_ptr<Broker> make_redis_stream(const Settings& settings, std::size_t backlog);

// These two have one consumer, and no acknowledgements.
std::unique_ptr<Broker> make_queue(const Settings& settings);
std::unique_ptr<Broker> make_zeromq();

inline std::unique_ptr<Broker> make_job_broker(const Trial& trial, std::size_t backlog) {
  if (trial.peer == "beanstalkd") return make_beanstalkd();
  if (trial.peer == "redis") return make_redis_stream(trial.settings, backlog);
  return make_work_queue(trial.settings);
}

}  // namespace bench
