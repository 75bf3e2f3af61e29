// Forked workers that start together and stop together.
#pragma once

#include <atomic>
#include <cstdint>
#include <deque>
#include <functional>

#include "bench/harness/child.hpp"
#include "bench/harness/system.hpp"

namespace bench {

inline constexpr Seconds kWarmUp{0.6};

struct CrewState {
  alignas(64) std::atomic<bool> stop;  // Alone on its line: workers read it between any two operations.
  alignas(64) std::atomic<std::uint32_t> stage;
  std::atomic<std::size_t> waiting;
};

/// A worker's view of its crew.
class Worker {
 public:
  Worker(CrewState& state, std::size_t index) : state_{state}, index_{index} {}

  std::size_t index() const { return index_; }
  /// Sleeps until the parent begins the next stage.
  void await_stage() const;
  bool running() const { return !state_.stop.load(std::memory_order_relaxed); }

 private:
  CrewState& state_;
  std::size_t index_;
};

/// The parent's view. A worker's body calls `await_stage` before each stage and once more after the last,
/// so that nobody's teardown falls into the time of another. Destroying the crew kills the workers.
class Crew {
 public:
  /// Returns when every worker awaits the first stage.
  Crew(std::size_t size, const std::function<void(const Worker&)>& body);

  /// Releases the workers, calls `meanwhile`, and tells them to stop. Returns the seconds from the release
  /// until the last one was done.
  double run_stage(const std::function<void()>& meanwhile);
  double run_stage(Seconds length) {
    return run_stage([&] { nap(length); });
  }
  /// Lets the workers return from their last `await_stage` and exit.
  void dismiss();

  pid_t pid(std::size_t index) const { return workers_[index].pid(); }

 private:
  void release();
  void gather();

  Shared<CrewState> state_;
  std::deque<Child> workers_;
};

/// Computes a plain value in a forked child, which keeps the parent free of handles and large heaps.
template <class Function>
auto in_child(const Function& function) {
  const Shared<decltype(function())> result;
  Child{[&] { *result = function(); }}.join();
  return *result;
}

}  // namespace bench
