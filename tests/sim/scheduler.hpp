// Runs processes as fibers, one step at a time, on a clock of its own. A step is an access to the segment, a
// lock, a futex, a file or the clock.
//
// A killed process is simply never chosen again, so none of its destructors run. Only when the verdict is in
// does every fiber go on, unwatched, until it can be unwound.
#pragma once

#include <deque>
#include <utility>

#include "tests/sim/fiber.hpp"
#include "tests/sim/scenario.hpp"

namespace unilog::sim {

struct Process {
  enum class State : std::uint8_t { ready, asleep, paused, dead, exited };

  std::size_t id = 0;
  State state = State::asleep;
  Nanos wake_at{};
  const void* awaits = nullptr;
  std::int64_t priority = 0;
  std::optional<Fiber> fiber;

  bool going() const { return state == State::ready || state == State::asleep; }
  bool gone() const { return state == State::dead || state == State::exited; }
};

class Scheduler {
 public:
  // What these do takes no steps. They may throw Violation.
  class Watcher {
   public:
    virtual ~Watcher() = default;
    virtual void before_step(Process& process) = 0;
    virtual void after_step(Process& process) = 0;
    virtual void stopped(Process& process) = 0;  // it was paused or killed, or has exited
  };

  // While one exists, the running process takes no steps.
  class Quiet {
   public:
    explicit Quiet(Scheduler& scheduler)
        : scheduler_(scheduler), was_(std::exchange(scheduler.quiet_, true)) {}
    Quiet(const Quiet&) = delete;
    Quiet& operator=(const Quiet&) = delete;
    ~Quiet() { scheduler_.quiet_ = was_; }

   private:
    Scheduler& scheduler_;
    bool was_;
  };

  Scheduler(const Scenario& scenario, Random& random, Report& report, Watcher& watcher)
      : scenario_(scenario), random_(random), report_(report), watcher_(watcher) {}

  Nanos now() const { return now_; }
  // Null unless a process is running and taking steps.
  Process* current() const { return quiet_ ? nullptr : current_; }
  Process* running() const { return current_; }

  Process& spawn(Nanos delay, std::function<void()> program);
  void kill(Process& process) { stop(process, Process::State::dead); }
  void wake_all(const void* word);
  void end_stalls() { wake_all(this); }

  // For the running process. `step` returns when it may make its next access.
  void step() {
    if (current() != nullptr) take_turn();
  }
  void sleep(Nanos limit, const void* word = nullptr);
  // Falls asleep for a while, with these odds.
  void stall(std::uint32_t odds);
  // Unwinds the process if the run is over.
  void leave_if_over() const;

  // From outside. Returns early if a check fails.
  void run_until(const std::function<bool()>& done);
  // Ends all faults and stalls.
  void calm() { calm_ = true; }
  void skip(Nanos time) { now_ += time; }
  // Runs `check`, and ends the run if it throws.
  void guard(const std::function<void()>& check);
  void unwind();

 private:
  struct Over {};

  void take_turn();
  Process* choose();
  void resume(Process& process);
  void stop(Process& process, Process::State state);
  void watch(void (Watcher::*hook)(Process&), Process& process);
  void fail(Violation violation);
  void fail_with_exception();

  const Scenario& scenario_;
  Random& random_;
  Report& report_;
  Watcher& watcher_;
  std::deque<Process> processes_;
  std::vector<Process*> living_;
  std::vector<Process*> ready_;
  Process* current_ = nullptr;
  Process* chosen_ = nullptr;
  Nanos now_ = std::chrono::seconds{1};
  std::size_t faults_done_ = 0;
  std::int64_t lowest_priority_ = 0;
  std::uint64_t steps_since_over_ = 0;
  bool quiet_ = false;
  bool calm_ = false;
  bool over_ = false;
};

}  // namespace unilog::sim
