#include "libclient/core/os/shared_mapping.hpp"

#include <sys/mman.h>

#include "libclient/core/os/descriptors.hpp"
#include "libclient/core/os/text.hpp"

namespace unilog::detail {
namespace {

std::uint64_t whole_pages(std::uint64_t size) {
  constexpr std::uint64_t kLargestPage = 64 << 10;
  return (size + kLargestPage - 1) / kLargestPage * kLargestPage;
}

char* map(void* where, std::uint64_t size, int protection, int fd) {
  void* const mapped = mmap(where, size, protection, MAP_SHARED | (where != nullptr ? MAP_FIXED : 0), fd, 0);
  if (mapped == MAP_FAILED) throw_errno(cat("cannot map ", size_text(size), " of shared memory"));
  madvise(mapped, size, MADV_DONTFORK);  // a child that had it would only keep the file's memory for longer
  return static_cast<char*>(mapped);
}

}  // namespace

SharedMapping::SharedMapping(int fd, std::uint64_t size, bool writable)
    : protection_(PROT_READ | (writable ? PROT_WRITE : 0)),
      size_(whole_pages(size)),
      data_(map(nullptr, size_, protection_, fd)) {}

// A child may have another mapping at that address.
SharedMapping::~SharedMapping() {
  if (!fork_page_.forked()) munmap(data_, size_);
}

char* SharedMapping::grow(std::uint64_t size) {
  if (size <= size_) return data_;
  size = whole_pages(size + size / 2);
  void* const moved = mremap(data_, size_, size, MREMAP_MAYMOVE);
  if (moved == MAP_FAILED) throw_errno(cat("cannot map ", size_text(size), " of shared memory"));
  size_ = size;
  return data_ = static_cast<char*>(moved);
}

void SharedMapping::replace(int fd) { map(data_, size_, protection_, fd); }

void SharedMapping::pass_to_children() {
  if (madvise(data_, size_, MADV_DOFORK) != 0) throw_errno("cannot pass shared memory to a forked child");
}

Fd open_shared(const std::string& name, bool writable) {
  const StandardPlugs plugs;
  return open_file(cat(kSharedMemoryDir, "/", name),
                   (writable ? O_RDWR : O_RDONLY) | O_NOFOLLOW | O_NONBLOCK);
}

}  // namespace unilog::detail
