// Puts a new object in the place of an old one, as upgrade, repair and set do. Each reads the object, closes
// its log, reads the rest, and swaps the two with one rename. If it dies before that, the next keeper finds a
// closed log and carries the old object over to a new segment.
#pragma once

#include "daemon/maintenance/job_kinds.hpp"
#include "daemon/objects/lifecycle.hpp"

namespace unilog::daemon {

class LogClosing {
 public:
  // Throws Error(in_use) if the object has users who cannot be told.
  LogClosing(const InstanceDirectory& instance, Snapshot& snapshot);

  // No entry is acknowledged beyond what the snapshot holds after this. A forked child may call it.
  void close() const;

  // If `work` throws before the object has been replaced, the log is opened again.
  std::string run(const std::function<std::string()>& work) const;

 private:
  const std::string& name() const { return snapshot_.name(); }

  const InstanceDirectory& instance_;
  Snapshot& snapshot_;
  std::optional<Attachment> attachment_;
  shm::Status status_{};
  std::string notice_;
  FileLock users_;
};

// The new object has the replica's state, payloads and type, and a new id, so that no handle goes on with its
// own replica.
void replace(const JobContext& job, const Replica& replica);

}  // namespace unilog::daemon
