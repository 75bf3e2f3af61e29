#include "bench/harness/crew.hpp"

#include <linux/futex.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <climits>

namespace bench {

// std::atomic::wait does not reach across processes.
void Worker::await_stage() const {
  const std::uint32_t stage = state_.stage;
  ++state_.waiting;
  while (state_.stage == stage) syscall(SYS_futex, &state_.stage, FUTEX_WAIT, stage, nullptr);
}

Crew::Crew(std::size_t size, const std::function<void(const Worker&)>& body) {
  for (std::size_t index = 0; index < size; ++index) {
    workers_.emplace_back([&] { body(Worker{*state_, index}); });
  }
  gather();
}

double Crew::run_stage(const std::function<void()>& meanwhile) {
  const auto start = Clock::now();
  release();
  meanwhile();
  state_->stop = true;
  gather();
  return seconds_since(start);
}

void Crew::dismiss() {
  release();
  for (Child& worker : workers_) worker.join();
}

void Crew::release() {
  state_->waiting = 0;
  state_->stop = false;
  ++state_->stage;
  syscall(SYS_futex, &state_->stage, FUTEX_WAKE, INT_MAX);
}

void Crew::gather() {
  while (state_->waiting < workers_.size()) {
    for (Child& worker : workers_) {
      if (worker.running()) continue;
      worker.join();
      throw std::logic_error{"a worker left before it was dismissed"};
    }
    nap(Seconds{0.0002});
  }
}

}  // namespace bench
