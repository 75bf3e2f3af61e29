// A child of the supervisor that reports on a pipe, and the time at which its successor is due.
#pragma once

#include <poll.h>
#include <sys/wait.h>

#include <csignal>

#include "daemon/base/child_process.hpp"
#include "daemon/base/child_report.hpp"

namespace unilog::daemon {

inline void end_process(pid_t pid) {
  if (pid == 0) return;
  kill(pid, SIGKILL);
  TEMP_FAILURE_RETRY(waitpid(pid, nullptr, 0));
}

struct Supervised {
  pid_t pid = 0;
  Fd pipe;
  std::string report;
  std::optional<Deadline> restart;

  // `life` gets the other end of the pipe, and does not return.
  void start(const char* title, const std::function<void(int)>& life) {
    *this = {};
    ReportPipe ends;
    pid = fork_child(title, ends.writing.get());
    if (pid == 0) life(ends.writing.get());
    pipe = std::move(ends.reading);
  }

  // Adds to `report`. Returns the wait status, once, if the process has ended.
  std::optional<int> look() {
    int status = 0;
    const bool dead = pid != 0 && waitpid(pid, &status, WNOHANG) == pid;
    bool closed = false;
    if (pipe) report += read_report(pipe.get(), closed);
    if (dead || closed) pipe = {};
    if (dead) pid = 0;
    return dead ? std::optional{status} : std::nullopt;
  }

  bool due() const { return restart && restart->passed(); }

  // For a poll. Returns that timeout in milliseconds, or a shorter one; -1 is none.
  int watch(std::vector<pollfd>& descriptors, int timeout) const {
    if (pipe) descriptors.push_back({pipe.get(), POLLIN, 0});
    if (!restart) return timeout;
    const auto left = std::chrono::ceil<std::chrono::milliseconds>(restart->left()).count();
    return static_cast<int>(std::clamp<std::int64_t>(left, 0, timeout < 0 ? INT32_MAX : timeout));
  }
};

}  // namespace unilog::daemon
