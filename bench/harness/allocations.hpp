#pragma once

#include <cstdint>

namespace bench {

/// Calls of `operator new` by this thread so far, those from inside libraries included.
std::uint64_t allocations();

}  // namespace bench
