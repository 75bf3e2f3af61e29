// A limit on waiting, which the waiting thread may also end early.
#pragma once

#include <algorithm>
#include <chrono>

namespace unilog::detail {

// What a thread has asked to be consulted while it waits.
struct Interruption {
  // No wait sleeps for longer than this without looking at its deadline.
  static constexpr std::chrono::milliseconds kLongestSleep{200};

  int (*stop)(void* data) = nullptr;
  void* data = nullptr;

  bool requested() const { return stop != nullptr && stop(data) != 0; }
};
inline thread_local Interruption thread_interruption;

// By the monotonic clock. Any timeout is fine, `nanoseconds::max()` too.
class Deadline {
 public:
  explicit Deadline(std::chrono::nanoseconds timeout)
      : timeout_(std::max(timeout, std::chrono::nanoseconds{0})) {}

  std::chrono::nanoseconds left() const {
    const std::chrono::nanoseconds spent = std::chrono::steady_clock::now() - start_;
    if (spent >= next_check_ && spent < timeout_) {
      next_check_ = spent + kCheckInterval;
      if (thread_interruption.requested()) timeout_ = {};
    }
    return timeout_ - spent;
  }
  bool passed() const { return left().count() <= 0; }

 private:
  static constexpr std::chrono::milliseconds kCheckInterval{50};

  std::chrono::steady_clock::time_point start_ = std::chrono::steady_clock::now();
  mutable std::chrono::nanoseconds timeout_;
  mutable std::chrono::nanoseconds next_check_ = kCheckInterval;
};

}  // namespace unilog::detail
