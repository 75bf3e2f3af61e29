// Additions to one counter, singly and in batches. Either way the caller gets every response.
#include <unilog/counter.hpp>

#include "bench/harness/crew.hpp"
#include "bench/stores/instance.hpp"
#include "bench/suites/suites.hpp"

namespace bench {
namespace {

using State = unilog::Counter::State;

class Adder {
 public:
  explicit Adder(std::size_t batch_size) : tickets_(batch_size) {}

  /// Returns the number of additions.
  std::int64_t run(const Worker& worker, bool batched) {
    std::int64_t calls = 0;
    for (; worker.running(); ++calls) batched ? add_batch() : accept(counter_.add(1));
    counter_.flush();
    return calls * (batched ? std::ssize(tickets_) : 1);
  }

  void catch_up() { counter_.get(); }

 private:
  void add_batch() {
    batch_.clear();
    for (auto& ticket : tickets_) ticket = batch_.add<&State::add>(1);
    counter_.call(batch_);
    for (const auto ticket : tickets_) accept(batch_.get(ticket));
  }

  void accept(std::int64_t response) {
    if (response <= last_) throw std::runtime_error{"the counter did not grow"};
    last_ = response;
  }

  unilog::Counter counter_{Instance::kObject};
  unilog::Batch<State> batch_;
  std::vector<unilog::Ticket<std::int64_t>> tickets_;
  std::int64_t last_ = 0;
};

Sample measure(const Trial& trial) {
  const Instance instance{"counter", Durability::memory, trial.settings};
  const Shared<std::atomic<std::int64_t>> warm_up;
  const Shared<std::atomic<std::int64_t>> timed;
  Crew crew{trial.number("processes"), [&](const Worker& worker) {
              Adder adder{trial.number("size")};
              for (auto* additions : {&*warm_up, &*timed}) {
                worker.await_stage();
                adder.catch_up();
                worker.await_stage();
                *additions += adder.run(worker, trial.peer == "batched");
              }
              worker.await_stage();
            }};
  crew.run_stage(Seconds{0});
  crew.run_stage(kWarmUp);
  crew.run_stage(Seconds{0});
  const double seconds = crew.run_stage(trial.length());
  crew.dismiss();
  if (in_child([] { return unilog::Counter{Instance::kObject}.get(); }) != *warm_up + *timed) {
    throw std::runtime_error{"the counter differs from the number of additions"};
  }
  return {static_cast<double>(*timed) / seconds / 1e6};
}

}  // namespace

Suite batch_suite() {
  return {.name = "batch",
          .summary = "Counter additions in batches against single calls",
          .peers = {"batched", "single"},
          .axes = {processes_axis({"1", "2", "8"}), {"size", "Additions in a batch", {"64"}, 1, 10'000}},
          .metrics = {{"mops", "Million additions a second"}},
          .settings = {.seconds = 1, .rounds = 5},
          .measure = measure};
}

}  // namespace bench
