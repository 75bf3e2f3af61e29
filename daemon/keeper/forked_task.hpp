// Writes a checkpoint in a forked child.
#pragma once

#include <sys/types.h>

#include "daemon/keeper/checkpointer.hpp"
#include "libclient/core/os/system.hpp"

namespace unilog::daemon {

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
