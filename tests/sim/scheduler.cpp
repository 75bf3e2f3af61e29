#include "tests/sim/scheduler.hpp"

#include <algorithm>
#include <exception>

namespace unilog::sim {
namespace {

using State = Process::State;

constexpr std::uint64_t kMostSteps = 2'000'000;

}  // namespace

Process& Scheduler::spawn(Nanos delay, std::function<void()> program) {
  Process& process = processes_.emplace_back();
  process.id = processes_.size() - 1;
  process.wake_at = now_ + delay;
  process.priority = random_.below(1000);
  process.fiber.emplace([this, &process, program = std::move(program)] {
    if (!over_) guard(program);
    watch(&Watcher::after_step, process);
    stop(process, State::exited);
  });
  living_.push_back(&process);
  return process;
}

void Scheduler::stop(Process& process, State state) {
  if (process.gone()) return;
  process.state = state;
  if (process.gone()) std::erase(living_, &process);
  watch(&Watcher::stopped, process);
}

void Scheduler::wake_all(const void* word) {
  for (Process* process : living_) {
    if (process->state == State::asleep && process->awaits == word) process->state = State::ready;
  }
}

void Scheduler::sleep(Nanos limit, const void* word) {
  Process& me = *current_;
  watch(&Watcher::after_step, me);
  if (over_) return;
  me.state = State::asleep;
  me.awaits = word;
  me.wake_at = now_ + limit;
  me.fiber->suspend();
}

void Scheduler::stall(std::uint32_t odds) {
  if (!calm_ && random_.one_in(odds)) sleep(scenario_.tick * random_.below(scenario_.longest_stall), this);
}

void Scheduler::leave_if_over() const {
  if (over_) throw Over{};
}

void Scheduler::take_turn() {
  // A step may be in a destructor, so it throws only as the last way out of an endless loop.
  if (over_ && ++steps_since_over_ > kMostSteps && std::uncaught_exceptions() == 0) throw Over{};
  Process& me = *current_;
  watch(&Watcher::after_step, me);
  if (over_) return;

  stall(scenario_.stall_odds);
  chosen_ = over_ ? &me : choose();
  if (chosen_ != &me) me.fiber->suspend();
  chosen_ = nullptr;
  if (over_) return;

  now_ += scenario_.tick;
  if (++report_.steps > kMostSteps) fail({Check::stuck, "the run does not end"});
  if (!calm_ && faults_done_ < scenario_.faults.size() &&
      scenario_.faults[faults_done_].step == report_.steps) {
    stop(me, scenario_.faults[faults_done_++].kind == Fault::Kind::kill ? State::dead : State::paused);
    me.fiber->suspend();
  }
  watch(&Watcher::before_step, me);
}

Process* Scheduler::choose() {
  ready_.clear();
  for (Process* process : living_) {
    if (process->state == State::asleep && process->wake_at <= now_) process->state = State::ready;
    if (process->state == State::ready) ready_.push_back(process);
  }
  if (ready_.empty()) return nullptr;
  const bool change =
      current_ == nullptr || scenario_.policy == Policy::uniform || random_.one_in(scenario_.burst);
  if (scenario_.policy != Policy::priority) return change ? ready_[random_.below(ready_.size())] : current_;
  if (change && current_ != nullptr) current_->priority = --lowest_priority_;
  return *std::max_element(ready_.begin(), ready_.end(),
                           [](const Process* a, const Process* b) { return a->priority < b->priority; });
}

void Scheduler::resume(Process& process) {
  current_ = &process;
  process.fiber->resume();
  current_ = nullptr;
  if (process.fiber->ended()) process.fiber.reset();
}

void Scheduler::run_until(const std::function<bool()>& done) {
  while (!over_ && (chosen_ != nullptr || !done())) {
    if (Process* const next = chosen_ != nullptr ? std::exchange(chosen_, nullptr) : choose()) {
      resume(*next);
      continue;
    }
    now_ = Nanos::max();
    for (const Process* process : living_) {
      if (process->state == State::asleep) now_ = std::min(now_, process->wake_at);
    }
    if (now_ == Nanos::max()) {
      now_ = {};
      fail({Check::stuck, "no process can run"});
    }
  }
}

void Scheduler::unwind() {
  over_ = true;
  for (std::size_t i = 0; i < processes_.size(); ++i) {  // NOLINT(modernize-loop-convert): it may grow
    if (processes_[i].fiber) resume(processes_[i]);
  }
}

void Scheduler::watch(void (Watcher::*hook)(Process&), Process& process) {
  if (over_) return;
  const Quiet quiet(*this);
  try {
    (watcher_.*hook)(process);
  } catch (...) {
    fail_with_exception();
  }
}

void Scheduler::guard(const std::function<void()>& check) {
  try {
    check();
  } catch (const Over&) {
    return;
  } catch (...) {
    if (!over_) fail_with_exception();
  }
}

void Scheduler::fail_with_exception() {
  try {
    throw;
  } catch (const Violation& violation) {
    fail(violation);
  } catch (const std::exception& error) {
    fail({Check::error, error.what()});
  }
}

void Scheduler::fail(Violation violation) {
  if (!std::exchange(over_, true)) report_.violation = std::move(violation);
}

}  // namespace unilog::sim
