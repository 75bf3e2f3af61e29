#include "daemon/base/child_process.hpp"

#include <fcntl.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include <csignal>
#include <cstdio>
#include <cstring>
#include <set>

#include "libclient/core/os/posix_files.hpp"
#include "libclient/core/os/text.hpp"

namespace unilog::daemon {
namespace {

std::set<int> bequeathed;

std::set<int> open_descriptors() {
  std::set<int> numbers;
  for (const std::string& name : PosixDirectory("/proc/self/fd").list()) {
    // The listing had one too.
    if (const int fd = std::stoi(name); fcntl(fd, F_GETFD) >= 0) numbers.insert(fd);
  }
  return numbers;
}

}  // namespace

void bequeath_descriptors(int own) {
  bequeathed = open_descriptors();
  bequeathed.erase(own);
}

pid_t fork_helper() {
  std::fflush(nullptr);  // or both processes would write it
  const pid_t parent = getpid();
  const pid_t child = fork();
  if (child < 0) throw_errno("cannot fork");
  if (child > 0) return child;
  prctl(PR_SET_PDEATHSIG, SIGKILL);
  if (getppid() != parent) _exit(1);
  return 0;
}

pid_t fork_child(const char* title, int keep) {
  if (const pid_t child = fork_helper()) return child;
  prctl(PR_SET_NAME, title);
  // Not close_range, which older kernels and seccomp profiles refuse.
  for (const int fd : open_descriptors()) {
    if (fd > STDERR_FILENO && fd != keep && !bequeathed.contains(fd)) close(fd);
  }
  return 0;
}

void end_child(int status) {
  std::fflush(nullptr);
  _exit(status);
}

void allow_many_descriptors() {
  rlimit descriptors{};
  if (getrlimit(RLIMIT_NOFILE, &descriptors) != 0) return;
  descriptors.rlim_cur = descriptors.rlim_max;
  setrlimit(RLIMIT_NOFILE, &descriptors);
}

std::string describe_exit(int wait_status) {
  if (!WIFSIGNALED(wait_status)) return cat("exited with status ", WEXITSTATUS(wait_status));
  const char* const name = sigabbrev_np(WTERMSIG(wait_status));
  return name != nullptr ? cat("was killed by SIG", name)
                         : cat("was killed by signal ", WTERMSIG(wait_status));
}

}  // namespace unilog::daemon
