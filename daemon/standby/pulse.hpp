// How a standby process shows other programs that it runs, and when it last got any further.
//
// The process holds a lock on one byte far beyond the end of the object's segment, and the byte's offset is
// the message. So the pulse ends when the process dies, goes stale when it is paused or stuck, and needs
// neither a working disk nor a place in the segment. The time is the calendar's, which is the same in every
// time namespace.
#pragma once

#include <chrono>
#include <optional>
#include <string>

#include "libclient/core/os/system.hpp"

namespace unilog::daemon {

// Nothing here throws: work goes on without a pulse, and then looks absent.
class Pulse {
 public:
  struct Reading {
    std::uint64_t pid = 0;  // in the daemon's PID namespace
    std::chrono::seconds age{0};
    bool answered = false;            // by a server, since it last began to connect
    bool unrecorded_problem = false;  // one that the role's file lacks

    // A request to a server times out sooner. This is only ever reported: nobody acts on it.
    bool stale() const { return age > std::chrono::seconds{5}; }
  };

  // Empty if no process ships or follows in that segment.
  static std::optional<Reading> read(const std::string& segment);

  explicit Pulse(std::string object_dir);

  // It starts to connect to a server. The pulse moves to the segment that the object has now.
  void connecting();
  // A server has answered a request.
  void answered();
  // It has met a problem, or got past one. Says whether there is one now that the role's file lacks.
  void set_unrecorded_problem(bool exists);

 private:
  void beat();

  const std::string object_dir_;
  const std::uint64_t pid_;
  std::string segment_name_;
  detail::Fd segment_;
  std::uint64_t offset_ = 0;  // of the lock, or 0
  bool answered_ = false;
  bool unrecorded_problem_ = false;
};

}  // namespace unilog::daemon
