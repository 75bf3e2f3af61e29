#include "libclient/core/os/pool_file.hpp"

#include <unistd.h>

namespace unilog::detail {

char* PoolFile::map(std::uint64_t size) {
  if (mapping_) return mapping_->grow(size);
  const Fd file = open_shared(name_, writable_);
  if (!file) return nullptr;
  if (lseek(file.get(), 0, SEEK_END) < static_cast<off_t>(size)) throw shm::Damaged("its pool is cut short");
  return mapping_.emplace(file.get(), size, writable_).data();
}

Fd PoolFile::pin_history(std::uint64_t position) const {
  Fd file = open_shared(name_, false);
  if (file) try_lock_byte(file.get(), position, false);
  return file;
}

}  // namespace unilog::detail
