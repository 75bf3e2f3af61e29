#pragma once

#include <sys/types.h>

#include "daemon/checkpointer.hpp"
#include "libclient/src/system.hpp"

namespace unilog::daemon {

// Whatever is open now, but for `own`, belongs to plugins or to whoever started this process. Their code may
// use it in any child, so it stays open there.
void bequeath_descriptors(int own);

// Forks a child that dies with this process, and that keeps only the standard descriptors, the bequeathed
// ones and `keep`. Returns as fork does.
pid_t fork_child(const char* title, int keep);

// The same for a child that goes on with this process's work, and keeps every descriptor: a type's code may
// have opened any of them, and the locks must last for as long as the child can write.
pid_t fork_helper();

// Runs no destructor, but writes what a type's code has left in the buffers of stdio.
[[noreturn]] void end_child(int status);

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
