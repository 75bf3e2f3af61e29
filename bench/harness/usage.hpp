// What a running process has used so far, in all its threads.
#pragma once

#include <sys/types.h>

#include <cstdint>

namespace bench {

double cpu_seconds(pid_t process);

/// How often it has gone to sleep, which is its voluntary context switches.
std::uint64_t sleeps(pid_t process);

}  // namespace bench
