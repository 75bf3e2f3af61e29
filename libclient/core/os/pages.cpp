#include "libclient/core/os/pages.hpp"

#include <sys/mman.h>

#include <cstdint>
#include <cstring>
#include <new>

namespace unilog::detail {
namespace {

constexpr std::size_t kHugePage = 2 << 20;
constexpr std::size_t kMappedFrom = kHugePage / 2;

}  // namespace

Pages allocate_pages(std::size_t size, std::size_t alignment) {
  if (size < kMappedFrom) {
    void* const memory = operator new(size, std::align_val_t{alignment});
    return {static_cast<char*>(std::memset(memory, 0, size)), {size, alignment}};
  }
  // A huge page must lie wholly inside the mapping, so both ends are aligned by cutting down a larger one.
  size = (size + kHugePage - 1) / kHugePage * kHugePage;
  void* const mapped =
      mmap(nullptr, size + kHugePage, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (mapped == MAP_FAILED) throw std::bad_alloc();
  const std::size_t lead = -reinterpret_cast<std::uintptr_t>(mapped) % kHugePage;
  char* const memory = static_cast<char*>(mapped) + lead;
  if (lead > 0) munmap(mapped, lead);
  munmap(memory + size, kHugePage - lead);
  madvise(memory, size, MADV_HUGEPAGE);  // only a wish
  return {memory, {size, alignment}};
}

void ReleasePages::operator()(char* memory) const {
  if (size < kMappedFrom) return operator delete(memory, std::align_val_t{alignment});
  munmap(memory, size);
}

}  // namespace unilog::detail
