// A descriptor for poll and epoll that says when an object has changed.
#pragma once

#include <memory>
#include <string_view>
#include <unilog/error.hpp>
#include <unilog/options.hpp>

namespace unilog {

// A futex cannot be polled, so a watch has a thread, with all signals blocked. The thread asks writers for
// one wake-up after each `reset`, however many writes follow. A watch takes no slot, and is for one thread at
// a time. One that was moved from throws Error(closed).
class UNILOG_API Watch {
 public:
  // Opens an object of any type, and throws Error(not_found) if it is missing. Otherwise it waits and throws
  // as the constructor of Shared does.
  explicit Watch(std::string_view name, const Options& options = {});
  Watch(Watch&&) noexcept;
  Watch& operator=(Watch&&) noexcept;

  // Closes the descriptor, and waits for the thread to end.
  ~Watch();

  // Returns the descriptor, without waiting. It is readable at first, and then from the first entry after a
  // `reset`, or when the object ends. Do not read or close it. A forked child that asks gets one of its own,
  // or Error(system).
  int fd();

  // Makes the descriptor quiet. Call this first and look at the object afterwards, and no change is missed.
  // It waits only to attach again after a fork or a move to a new segment. It throws Error(closed) if the
  // object was removed or replaced, Error(failed) if it has failed, and Error(system) if the thread cannot
  // start.
  void reset();

 private:
  class Parts;
  Parts& parts();

  std::unique_ptr<Parts> parts_;
};

}  // namespace unilog
