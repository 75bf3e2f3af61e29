#include "libclient/core/os/shared_mapping.hpp"

#include <sys/mman.h>
#include <sys/statvfs.h>

#include "libclient/core/os/descriptors.hpp"
#include "libclient/core/os/pages.hpp"
#include "libclient/core/os/text.hpp"

namespace unilog::detail {
namespace {

std::uint64_t whole_pages(std::uint64_t size) {
  constexpr std::uint64_t kLargestPage = 64 << 10;
  return (size + kLargestPage - 1) / kLargestPage * kLargestPage;
}

[[noreturn]] void fail_to_map(std::uint64_t size, int error) {
  throw_errno(cat("cannot map ", size_text(size), " of shared memory"), error);
}

char* map(void* where, std::uint64_t size, int protection, int fd) {
  void* const mapped = mmap(where, size, protection, MAP_SHARED | (where != nullptr ? MAP_FIXED : 0), fd, 0);
  if (mapped == MAP_FAILED) fail_to_map(size, errno);
  madvise(mapped, size, MADV_DONTFORK);  // a child that had it would only keep the file's memory for longer
  return static_cast<char*>(mapped);
}

}  // namespace

SharedMapping::SharedMapping(int fd, std::uint64_t size, bool writable)
    : protection_(PROT_READ | (writable ? PROT_WRITE : 0)),
      size_(whole_pages(size)),
      data_(map(size_ >= kHugePage ? reserve_addresses(size_) : nullptr, size_, protection_, fd)) {}

// A child may have another mapping at that address.
SharedMapping::~SharedMapping() {
  if (!fork_page_.forked()) munmap(data_, size_);
}

// The file's huge pages can be mapped as such only at aligned addresses.
char* SharedMapping::grow(std::uint64_t size) {
  if (size <= size_) return data_;
  size = whole_pages(size + size / 2);
  char* const place = reserve_addresses(size);
  if (place == nullptr) fail_to_map(size, errno);
  // After a failure the reserved addresses are left alone, since the kernel may have freed them already.
  if (mremap(data_, size_, size, MREMAP_MAYMOVE | MREMAP_FIXED, place) == MAP_FAILED)
    fail_to_map(size, errno);
  size_ = size;
  return data_ = place;
}

void SharedMapping::replace(int fd) { map(data_, size_, protection_, fd); }

void SharedMapping::pass_to_children() {
  if (madvise(data_, size_, MADV_DOFORK) != 0) throw_errno("cannot pass shared memory to a forked child");
}

std::optional<Space> shared_memory_space() {
  struct statvfs space {};
  if (statvfs(kSharedMemoryDir.c_str(), &space) != 0 || space.f_blocks == 0) return std::nullopt;
  return Space{space.f_bavail * space.f_frsize, space.f_blocks * space.f_frsize};
}

Fd open_shared(const std::string& name, bool writable) {
  const StandardPlugs plugs;
  return open_file(cat(kSharedMemoryDir, "/", name),
                   (writable ? O_RDWR : O_RDONLY) | O_NOFOLLOW | O_NONBLOCK);
}

}  // namespace unilog::detail
