// Unilog as a user gets it: default options, and the plain calls of `WorkQueue` and `Queue`.
#include <unilog/queue.hpp>
#include <unilog/work_queue.hpp>

#include "bench/brokers/broker.hpp"
#include "bench/stores/instance.hpp"

namespace bench {
namespace {

constexpr auto kForEver = std::chrono::seconds::max();

template <class Handle>
class Pusher final : public Producer {
 public:
  void push(std::string_view value) override { queue_.push(value); }
  void flush() override { queue_.flush(); }

 private:
  Handle queue_{Instance::kObject};
};

class Reserver final : public Consumer {
 public:
  using Handle = unilog::WorkQueue;

  std::string_view next() override {
    acknowledge();
    job_ = queue_.reserve(kForEver);
    return job_.value().value();
  }

  void finish() override {
    acknowledge();
    queue_.flush();
  }

 private:
  void acknowledge() {
    if (job_ && !job_->ack()) throw std::runtime_error{"Unilog refused an acknowledgement"};
    job_.reset();
  }

  Handle queue_{Instance::kObject};
  std::optional<unilog::Job> job_;
};

class Popper final : public Consumer {
 public:
  using Handle = unilog::Queue;

  std::string_view next() override {
    value_ = queue_.pop(kForEver);
    return value_.value();
  }

  void finish() override { queue_.flush(); }

 private:
  Handle queue_{Instance::kObject};
  std::optional<std::string> value_;
};

template <class Taker>
class UnilogBroker final : public Broker {
 public:
  UnilogBroker(const std::string& type, const Settings& settings)
      : instance_{type, Durability::memory, settings} {}

  std::unique_ptr<Producer> producer() override { return std::make_unique<Pusher<typename Taker::Handle>>(); }
  std::unique_ptr<Consumer> consumer() override { return std::make_unique<Taker>(); }
  std::vector<pid_t> servers() const override {
    return {instance_.daemon_pid(), std::stoi(instance_.stat("keeper_pid"))};
  }

 private:
  Instance instance_;
};

}  // namespace

std::unique_ptr<Broker> make_work_queue(const Settings& settings) {
  return std::make_unique<UnilogBroker<Reserver>>("workqueue", settings);
}

std::unique_ptr<Broker> make_queue(const Settings& settings) {
  return std::make_unique<UnilogBroker<Popper>>("queue", settings);
}

}  // namespace bench
