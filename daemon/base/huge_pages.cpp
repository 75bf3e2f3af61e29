#include "daemon/base/huge_pages.hpp"

#include <sys/mman.h>
#include <unistd.h>

#include <chrono>
#include <fstream>

#include "libclient/core/os/pages.hpp"
#include "shm_layout/backing.hpp"

namespace unilog::daemon {
namespace {

using Clock = std::chrono::steady_clock;
using detail::kHugePage;

constexpr int kCollapse = 25;  // MADV_COLLAPSE, which older headers lack

// The request would override this setting, so it is looked at here.
bool host_allows_them() {
  std::string choices;
  std::getline(std::ifstream("/sys/kernel/mm/transparent_hugepage/enabled"), choices);
  return !choices.empty() && choices.find("[never]") == std::string::npos;
}

// The kernel wants one small page to be there already, and adds the rest.
bool collapse(int fd, std::uint64_t offset) {
  char* const page = detail::reserve_addresses(kHugePage);
  if (page == nullptr) return false;
  const bool done = mmap(page, kHugePage, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_FIXED, fd,
                         static_cast<off_t>(offset)) != MAP_FAILED &&
                    shm::back_memory(page, 1) && madvise(page, kHugePage, kCollapse) == 0;
  munmap(page, kHugePage);
  return done;
}

}  // namespace

// Where memory is fragmented a request can take milliseconds to fail, so none follows a failure soon.
void ask_for_huge_pages(int fd, std::uint64_t offset, std::uint64_t size) {
  static const bool allowed = host_allows_them();
  static Clock::time_point next_try;
  std::uint64_t page = (offset + kHugePage - 1) / kHugePage * kHugePage;
  const auto end = static_cast<off_t>(offset + size);
  if (!allowed || page + kHugePage > offset + size || Clock::now() < next_try) return;
  if (lseek(fd, 0, SEEK_END) < end && ftruncate(fd, end) != 0) return;
  while (page + kHugePage <= offset + size && collapse(fd, page)) page += kHugePage;
  if (page + kHugePage <= offset + size) next_try = Clock::now() + std::chrono::milliseconds{250};
}

}  // namespace unilog::daemon
