// Tells a keeper at once that a client may be gone.
//
// A client's mapping keeps its description of the segment's file open, and inotify reports the last close of
// a description. The keeper sleeps on a futex, so a thread waits for that report and rings the doorbell. The
// report is only a hint: the slot's lock says who is dead.
#pragma once

#include <atomic>
#include <thread>

#include "libclient/core/os/system.hpp"
#include "shm_layout/event.hpp"

namespace unilog::daemon {

class DepartureWatch {
 public:
  // If the kernel refuses, it says so in the daemon's log, and the keeper has only its regular rounds.
  DepartureWatch(const std::string& object, const std::string& segment, shm::Event& doorbell);
  DepartureWatch(const DepartureWatch&) = delete;
  DepartureWatch& operator=(const DepartureWatch&) = delete;
  ~DepartureWatch();

  // Whether there has been a hint since the last call.
  bool take_hint() { return hinted_.load() && hinted_.exchange(false); }

 private:
  void run();

  shm::Event& doorbell_;
  detail::Fd reports_;
  detail::Fd stop_;
  std::atomic<bool> hinted_ = false;
  std::thread thread_;
};

}  // namespace unilog::daemon
