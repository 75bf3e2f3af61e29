#include "libclient/core/os/pool_file.hpp"

#include <unistd.h>

namespace unilog::detail {

bool PoolFile::open() {
  if (mapping_) return true;
  const Fd file = open_shared(name_, writable_);
  if (!file) return false;
  if (lseek(file.get(), 0, SEEK_END) < static_cast<off_t>(shm::kFirstExtentOffset))
    throw shm::Damaged("its pool is cut short");
  mapping_.emplace(file.get(), 1, writable_);
  return true;
}

char* PoolFile::map(std::uint64_t size) { return open() ? mapping_->grow(size) : nullptr; }

Fd PoolFile::pin_history(std::uint64_t position) const {
  Fd file = open_shared(name_, false);
  if (file) try_lock_byte(file.get(), position, false);
  return file;
}

}  // namespace unilog::detail
