// Bounds the time that libnats takes to connect.
//
// Its own timeout covers neither the TLS handshake, for which it makes the socket block, nor the lookup of a
// name, nor the files that it reads. It also keeps the socket to itself. So a thread watches the TCP sockets
// that this process opens, and shuts down one that has lasted too long; libnats then goes on to the next
// server. If even that does not bring it back, the thread ends the process, and the supervisor starts
// another.
#pragma once

#include <sys/types.h>

#include <atomic>
#include <chrono>
#include <set>
#include <thread>

#include "daemon/standby/pulse.hpp"

namespace unilog::daemon {

// The exit status of a process that the watchdog has ended.
inline constexpr int kStuckConnecting = 11;

class ConnectWatchdog {
 public:
  static constexpr std::chrono::seconds kLongestAttempt{4};  // for one server
  static constexpr std::chrono::seconds kLongestStall{20};   // with no new attempt

  // It watches, and has the pulse to itself, until it is destroyed.
  explicit ConnectWatchdog(Pulse& pulse);

  // Whether it has ended an attempt.
  bool intervened() const { return intervened_; }

 private:
  void watch(const std::stop_token& stop);

  Pulse& pulse_;
  const std::set<ino_t> earlier_;  // the sockets that were open before
  std::atomic<bool> intervened_ = false;
  std::jthread thread_;
};

}  // namespace unilog::daemon
