#include "libclient/core/os/use_lock.hpp"

#include <sys/mman.h>
#include <sys/stat.h>

#include "libclient/core/os/hash.hpp"
#include "libclient/core/os/system.hpp"

namespace unilog::detail {

std::uint64_t use_byte(int pointer_fd) {
  struct stat status {};
  if (fstat(pointer_fd, &status) != 0) throw_errno("cannot examine a segment pointer");
  return kFarBytes | hash(std::to_string(status.st_ino), status.st_dev) >> 3;
}

LockMapping::LockMapping(int fd) : page_(mmap(nullptr, 1, PROT_NONE, MAP_PRIVATE, fd, 0)) {
  if (page_ == MAP_FAILED) throw_errno("cannot map a lock file");
  if (madvise(page_, 1, MADV_DONTFORK) != 0) {
    const int error = errno;
    munmap(page_, 1);
    throw_errno("cannot keep a lock from forked children", error);
  }
}

LockMapping::~LockMapping() {
  if (page_ != nullptr) munmap(page_, 1);
}

}  // namespace unilog::detail
