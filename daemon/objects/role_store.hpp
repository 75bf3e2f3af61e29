// Changes an object's role, and makes its segment say the same.
//
// The file is the truth. A segment takes its status from the file before anyone can attach, and both change
// only under one lock. So a copy that must not be written is never live, whoever dies or restarts.
#pragma once

#include "libclient/core/os/system.hpp"
#include "libclient/core/storage/instance_directory.hpp"
#include "libclient/core/storage/role.hpp"
#include "shm_layout/log.hpp"

namespace unilog::daemon {

using namespace unilog::detail;

// Holds the lock.
class RoleStore {
 public:
  explicit RoleStore(std::string object_dir);

  std::optional<Role> read() const { return read_role(dir_); }
  void write(const std::optional<Role>& role, const Manifest& manifest) const;

  // Makes the segment live or read-only, unless it is closed or has failed.
  void show(const shm::Log& log) const;
  // The same for a new keeper, which also clears the last one's failure or notice.
  void revive(const shm::Log& log) const;

  // For a new segment. It may lack entries that were shipped from the last, so a leader starts a term.
  void adopt(const shm::Log& log, const Manifest& manifest) const;

 private:
  std::string dir_;
  Fd lock_;
};

// For what takes this object's place by other means than the stream, as in a repair.
std::optional<Role> role_of_replacement(const std::string& object_dir);
std::string replacement_problem(const std::string& name);

}  // namespace unilog::daemon
