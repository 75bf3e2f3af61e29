#include <linux/futex.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <climits>
#include <ctime>

#include "shm_layout/event.hpp"

namespace unilog::shm {

// The limit is relative and runs on the monotonic clock. Callers test their condition again however this
// ends.
void futex_wait(const void* word, std::uint32_t expected, std::chrono::nanoseconds limit) {
  if (limit.count() <= 0) return;
  const timespec span{limit.count() / 1'000'000'000, limit.count() % 1'000'000'000};
  syscall(SYS_futex, word, FUTEX_WAIT, expected, &span, nullptr, 0);
}

void futex_wake_all(const void* word) { syscall(SYS_futex, word, FUTEX_WAKE, INT_MAX, nullptr, nullptr, 0); }

bool futex_wake_one(const void* word) {
  return syscall(SYS_futex, word, FUTEX_WAKE, 1, nullptr, nullptr, 0) > 0;
}

}  // namespace unilog::shm
