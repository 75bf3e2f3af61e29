#pragma once

#include <sys/types.h>

#include "daemon/checkpointer.hpp"
#include "libclient/src/system.hpp"

namespace unilog::daemon {

// Forks a child that dies with this process, and that keeps only the standard descriptors and `keep`.
// Returns as fork does.
pid_t fork_child(const char* title, int keep);

// Raises the limit on open files as far as it goes, for this process and its children.
void allow_many_descriptors();

// Two ends of a pipe on which a child reports. Reading does not block.
struct ReportPipe {
  ReportPipe();
  Fd reading;
  Fd writing;
};
void write_report(int fd, std::string_view text);
// What has arrived so far. Sets `ended` once the child has closed its end.
std::string read_report(int fd, bool& ended);

// "was killed by SIGSEGV", "exited with status 3"
std::string describe_exit(int wait_status);

// The child's copy-on-write memory is the snapshot.
class ForkedTask : public Background {
 public:
  ~ForkedTask() override { ForkedTask::cancel(); }
  void start(const std::function<void()>& task) override;
  bool finished() override;
  void cancel() override;

 private:
  pid_t child_ = 0;
  Fd report_;
};

}  // namespace unilog::daemon
