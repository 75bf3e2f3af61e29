// Descriptors in a process whose other code does not know of them.
#pragma once

#include <fcntl.h>
#include <sys/stat.h>

#include "libclient/core/os/system.hpp"

namespace unilog::detail {

// Occupies whichever of the three standard descriptors are closed. A file that is opened meanwhile cannot get
// one of their numbers, and with it whatever the program prints. Using a plug fails as using nothing would.
class StandardPlugs {
 public:
  StandardPlugs() {
    for (int number = 0; number < 3; ++number) {
      if (fcntl(number, F_GETFD) < 0) plugs_[number] = open_file("/", O_PATH);
    }
  }

 private:
  Fd plugs_[3];
};

// A descriptor that is kept between calls. The program may close it meanwhile, and get its number for another
// file, which is then neither used nor closed.
class KeptFd {
 public:
  explicit KeptFd(Fd fd) : fd_(std::move(fd)), file_(identify()) {}
  KeptFd(KeptFd&&) = default;
  ~KeptFd() {
    if (!intact()) fd_.release();
  }

  int get() const { return fd_.get(); }
  bool intact() const { return file_ && identify() == file_; }

 private:
  using Identity = std::optional<std::pair<dev_t, ino_t>>;

  Identity identify() const {
    struct stat status {};
    if (!fd_ || fstat(fd_.get(), &status) != 0) return std::nullopt;
    return std::pair{status.st_dev, status.st_ino};
  }

  Fd fd_;
  Identity file_;
};

}  // namespace unilog::detail
