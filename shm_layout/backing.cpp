#include "shm_layout/backing.hpp"

#include <sys/mman.h>
#include <unistd.h>

#include <cerrno>
#include <cstdint>

namespace unilog::shm {
namespace {

constexpr int kPopulateWrite = 23;  // MADV_POPULATE_WRITE, which older headers lack

std::size_t page_size() { return static_cast<std::size_t>(sysconf(_SC_PAGESIZE)); }
std::size_t within_page(const char* address) {
  return reinterpret_cast<std::uintptr_t>(address) % page_size();
}

}  // namespace

// EFAULT stands for the SIGBUS. A process whose sandbox denies the call is left to its page faults.
bool back_memory(void* begin, std::size_t size) {
  char* const bytes = static_cast<char*>(begin);
  const std::size_t before = within_page(bytes);
  return madvise(bytes - before, before + size, kPopulateWrite) == 0 || (errno != EFAULT && errno != ENOMEM);
}

// A failure only leaves the memory in use.
void release_memory(void* begin, std::size_t size) {
  char* const bytes = static_cast<char*>(begin);
  const std::size_t before = (page_size() - within_page(bytes)) % page_size();
  const std::size_t after = within_page(bytes + size);
  if (size > before + after) madvise(bytes + before, size - before - after, MADV_REMOVE);
}

bool can_back_lazily(void* page) {
  return madvise(page, page_size(), kPopulateWrite) == 0 && madvise(page, page_size(), MADV_REMOVE) == 0;
}

}  // namespace unilog::shm
