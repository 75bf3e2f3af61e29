// Closes descriptors on a thread of its own. The last close of a removed file frees its pages and its blocks,
// which for a large one takes longer than a busy log lasts.
#pragma once

#include <sys/types.h>

#include <atomic>
#include <thread>

#include "libclient/core/os/system.hpp"

namespace unilog::daemon {

// The thread takes no lock and allocates nothing, so the process may still fork. A child must not use this.
class Closer {
 public:
  Closer() = default;
  Closer(const Closer&) = delete;
  Closer& operator=(const Closer&) = delete;
  ~Closer();

  // Closes it at once if there can be no thread, or if many are waiting.
  void close(detail::Fd file);

 private:
  bool start();

  detail::Fd reading_;  // of a pipe that carries the descriptors' numbers
  detail::Fd writing_;
  std::atomic<unsigned> waiting_ = 0;
  std::thread thread_;
};

}  // namespace unilog::daemon
