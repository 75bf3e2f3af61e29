#include "daemon/keeper/forked_task.hpp"

#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <csignal>

#include "daemon/base/child_process.hpp"
#include "daemon/base/child_report.hpp"

namespace unilog::daemon {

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
    write_report(pipe.writing.get(), report_of_error(error));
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
  const std::string report = read_report(report_.get(), ended);
  if (const auto error = report.empty() ? std::nullopt : error_in(report)) throw SystemError(*error);
  throw Error(Errc::system, "the checkpoint's process " + describe_exit(status));
}

void ForkedTask::cancel() {
  if (child_ <= 0) return;
  kill(child_, SIGKILL);
  TEMP_FAILURE_RETRY(waitpid(std::exchange(child_, 0), nullptr, 0));
}

}  // namespace unilog::daemon
