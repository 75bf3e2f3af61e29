// The file seam with writes through io_uring, so that a keeper replays while its last commit is on its way.
#pragma once

#include <unistd.h>

#include <optional>
#include <string>

#include "daemon/base/closer.hpp"
#include "libclient/core/os/posix_files.hpp"

namespace unilog::daemon {

// Why io_uring cannot be used here, if it cannot. Files then use plain system calls.
std::optional<std::string> io_uring_problem();

class UringDirectory : public detail::PosixDirectory {
 public:
  // In shared memory there is nothing to wait for, and a kernel worker would only take a processor from the
  // clients. So unless it is `on_disk`, writes are plain system calls.
  UringDirectory(std::string path, mode_t mode, bool on_disk)
      : PosixDirectory(std::move(path), mode), on_disk_(on_disk) {}

  // Each file that is open for writing to disk has a ring of its own, so a forked child shares none with its
  // parent.
  std::unique_ptr<detail::File> open(const std::string& name, Open how) override;

  // A large file's space comes back a moment later.
  void remove(const std::string& name) override;

 private:
  bool on_disk_;
  pid_t owner_ = getpid();
  Closer closer_;
};

}  // namespace unilog::daemon
