#pragma once

#include <atomic>
#include <cstdint>

namespace unilog::detail {

// While these two words of the segment hold these values, `state` is current. All zeros if there is none.
struct Shortcut {
  const void* state = nullptr;
  const std::atomic<std::uint64_t>* cell = nullptr;
  std::uint64_t undecided = 0;
  const std::atomic<std::uint32_t>* status = nullptr;
  std::uint32_t open = 0;
  const void* likely_node = nullptr;  // to fetch along with the cell
};

}  // namespace unilog::detail
