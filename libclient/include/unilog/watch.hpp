// A descriptor for poll and epoll that says when an object has changed.
#pragma once

#include <memory>
#include <string_view>
#include <unilog/error.hpp>
#include <unilog/options.hpp>

namespace unilog {

// A futex cannot be polled, so a watch has a thread, with all signals blocked. The thread asks writers for
// one wake-up after each `reset`, however many writes follow. A watch takes no slot, and is for one thread at
// a time.
class UNILOG_API Watch {
 public:
  // The object, of any type, must exist.
  explicit Watch(std::string_view name, const Options& options = {});
  Watch(Watch&&) noexcept;
  Watch& operator=(Watch&&) noexcept;
  ~Watch();

  // Readable at first, and then from the first entry after a `reset`, or when the object ends. Do not read or
  // close it. A forked child that asks gets one of its own.
  int fd();

  // Makes the descriptor quiet. Call this first and look at the object afterwards, and no change is missed.
  // Throws if the object was removed or has failed.
  void reset();

 private:
  class Parts;
  Parts& parts();

  std::unique_ptr<Parts> parts_;
};

}  // namespace unilog
