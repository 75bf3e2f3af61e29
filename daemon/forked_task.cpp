#include "daemon/forked_task.hpp"

#include <fcntl.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include <csignal>
#include <cstdio>
#include <cstring>
#include <set>

#include "libclient/src/posix_files.hpp"
#include "libclient/src/text.hpp"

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

ReportPipe::ReportPipe() {
  int ends[2];
  if (pipe2(ends, O_CLOEXEC | O_NONBLOCK) != 0) throw_errno("cannot make a pipe");
  reading = Fd(ends[0]);
  writing = Fd(ends[1]);
}

// An empty pipe takes this much whole. If it fails, the parent is gone.
void write_report(int fd, std::string_view text) {
  [[maybe_unused]] const ssize_t written = write(fd, text.data(), std::min<std::size_t>(text.size(), 4000));
}

std::string read_report(int fd, bool& ended) {
  std::string text;
  char buffer[4096];
  ssize_t got = 0;
  while ((got = read(fd, buffer, sizeof buffer)) > 0) text.append(buffer, static_cast<std::size_t>(got));
  ended = got == 0;
  return text;
}

std::string describe_exit(int wait_status) {
  if (!WIFSIGNALED(wait_status)) return cat("exited with status ", WEXITSTATUS(wait_status));
  const char* const name = sigabbrev_np(WTERMSIG(wait_status));
  return name != nullptr ? cat("was killed by SIG", name)
                         : cat("was killed by signal ", WTERMSIG(wait_status));
}

void ForkedTask::start(const std::function<void()>& task) {
  ReportPipe pipe;
  child_ = fork_helper();
  if (child_ > 0) {
    report_ = std::move(pipe.reading);
    return;
  }
  prctl(PR_SET_NAME, "unilogd-save");
  // The parent's handlers would touch the segment, which is not mapped here.
  for (const int number : {SIGTERM, SIGINT, SIGSEGV, SIGBUS, SIGFPE, SIGILL, SIGABRT, SIGTRAP}) {
    std::signal(number, SIG_DFL);
  }
  try {
    task();
  } catch (const std::exception& error) {
    write_report(pipe.writing.get(), error.what());
    end_child(1);
  }
  end_child(0);
}

bool ForkedTask::finished() {
  int status = 0;
  if (waitpid(child_, &status, WNOHANG) != child_) return false;
  child_ = 0;
  if (status == 0) return true;
  bool ended = false;
  const std::string message = read_report(report_.get(), ended);
  throw Error(Errc::system, message.empty() ? "the checkpoint's process " + describe_exit(status) : message);
}

void ForkedTask::cancel() {
  if (child_ <= 0) return;
  kill(child_, SIGKILL);
  TEMP_FAILURE_RETRY(waitpid(std::exchange(child_, 0), nullptr, 0));
}

}  // namespace unilog::daemon
