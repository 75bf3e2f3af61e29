// Replaces the wall clock of the process that loads it. While $CLOCK_JUMP is set, each reading moves it by
// that many seconds.
#include <sys/syscall.h>
#include <unistd.h>

#include <atomic>
#include <cstdlib>
#include <ctime>

extern "C" int clock_gettime(clockid_t clock, timespec* time) noexcept {
  static std::atomic<long> offset;
  const auto result = static_cast<int>(syscall(SYS_clock_gettime, clock, time));
  if (clock != CLOCK_REALTIME && clock != CLOCK_REALTIME_COARSE) return result;
  if (const char* const jump = std::getenv("CLOCK_JUMP")) time->tv_sec += offset += std::atol(jump);
  return result;
}
