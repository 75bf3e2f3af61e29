// The file seam with writes through io_uring, so that a keeper replays while its last commit is on its way.
#pragma once

#include <unistd.h>

#include <optional>
#include <string>

#include "daemon/closer.hpp"
#include "libclient/src/posix_files.hpp"

namespace unilog::daemon {

// Why io_uring cannot be used here, if it cannot. Files then use plain system calls.
std::optional<std::string> io_uring_problem();

class UringDirectory : public detail::PosixDirectory {
 public:
  using PosixDirectory::PosixDirectory;

  // Each file open for writing has a ring of its own, so a forked child shares none with its parent.
  std::unique_ptr<detail::File> open(const std::string& name, Open how) override;

  // A large file's space comes back a moment later.
  void remove(const std::string& name) override;

 private:
  pid_t owner_ = getpid();
  Closer closer_;
};

}  // namespace unilog::daemon
