#include "libclient/core/os/pages.hpp"

#include <sys/mman.h>

#include <cstdint>
#include <cstring>
#include <new>

namespace unilog::detail {
namespace {

constexpr std::size_t kMappedFrom = kHugePage / 2;

}  // namespace

// It cuts down a larger mapping.
char* reserve_addresses(std::size_t size) {
  void* const mapped = mmap(nullptr, size + kHugePage, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (mapped == MAP_FAILED) return nullptr;
  const std::size_t lead = -reinterpret_cast<std::uintptr_t>(mapped) % kHugePage;
  char* const memory = static_cast<char*>(mapped) + lead;
  if (lead > 0) munmap(mapped, lead);
  munmap(memory + size, kHugePage - lead);
  return memory;
}

Pages allocate_pages(std::size_t size, std::size_t alignment) {
  if (size < kMappedFrom) {
    void* const memory = operator new(size, std::align_val_t{alignment});
    return {static_cast<char*>(std::memset(memory, 0, size)), {size, alignment}};
  }
  size = (size + kHugePage - 1) / kHugePage * kHugePage;
  char* const memory = reserve_addresses(size);
  if (memory == nullptr) throw std::bad_alloc();
  if (mprotect(memory, size, PROT_READ | PROT_WRITE) != 0) {
    munmap(memory, size);
    throw std::bad_alloc();
  }
  madvise(memory, size, MADV_HUGEPAGE);  // only a wish
  return {memory, {size, alignment}};
}

void ReleasePages::operator()(char* memory) const {
  if (size < kMappedFrom) return operator delete(memory, std::align_val_t{alignment});
  munmap(memory, size);
}

}  // namespace unilog::detail
