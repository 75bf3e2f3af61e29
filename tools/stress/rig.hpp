// A temporary instance with its own daemon, and every process of a run. All of it goes with the Rig.
//
// It signals only its own children, and members of its daemon's process group.
#pragma once

#include <csignal>
#include <functional>
#include <set>
#include <stdexcept>

#include "libclient/core/attach/control.hpp"
#include "libclient/core/os/text.hpp"

namespace unilog::stress {

using namespace unilog::detail;
using namespace std::chrono_literals;

// Unilog broke a promise.
struct Failure : std::runtime_error {
  using std::runtime_error::runtime_error;
};

// The run was interrupted, or the checker ran out of time.
struct NoVerdict : std::runtime_error {
  using std::runtime_error::runtime_error;
};

// How long anything may take that the faults do not hold up.
inline constexpr std::chrono::seconds kPatience{60};

class Rig {
 public:
  struct Event {
    pid_t pid;
    int status;  // as from waitpid: the child has ended or stopped
  };

  Rig();
  Rig(const Rig&) = delete;
  Rig& operator=(const Rig&) = delete;
  ~Rig();

  const InstanceDirectory& instance() const { return instance_; }

  // Forks a child that runs `body` and exits with what it returns; with 1 and a message if it throws.
  pid_t spawn(const std::function<int()>& body);
  // Kills every such child, and waits for it.
  void dismiss_children();

  // Waits up to `limit` for news of those children, and keeps the daemon running. Throws NoVerdict for a
  // signal such as Ctrl-C's, and Failure if the daemon ends by itself.
  std::optional<Event> poll(std::chrono::nanoseconds limit);
  // Runs `body` in a child, and returns its wait status. Throws Failure after `limit`.
  int run(const std::string& what, std::chrono::nanoseconds limit, const std::function<int()>& body);

  // Each is false if there is no such process at present.
  bool signal_daemon(int signal);
  bool signal_keeper(pid_t keeper, int signal);
  void resume_daemon_and_keepers() const;

  // Waits for the daemon first.
  void ask(const Command& command);
  // The errors in the daemon's log.
  std::string daemon_errors() const;

 private:
  void start_daemon();
  std::string log_path() const { return instance_.dir() + "/daemon.log"; }

  std::string program_;
  sigset_t signals_;  // blocked from before the directory is made, and taken by `poll`
  InstanceDirectory instance_;
  std::set<pid_t> children_;
  pid_t daemon_ = 0;  // also its process group
  bool daemon_killed_ = false;
  pid_t killed_keeper_ = 0;
};

}  // namespace unilog::stress
