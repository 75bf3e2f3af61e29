// Processes in different time namespaces read different times since boot.
#pragma once

#include <chrono>

namespace unilog::detail {

// What this process's time namespace adds to CLOCK_BOOTTIME. A forked child may be in another, and must ask
// again. Throws if it cannot be learned.
std::chrono::nanoseconds boot_clock_offset();

}  // namespace unilog::detail
