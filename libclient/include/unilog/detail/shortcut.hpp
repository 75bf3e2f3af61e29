#pragma once

#include <atomic>
#include <cstdint>

namespace unilog::detail {

// While these two words of the segment hold these values, `state` is current: a replica changes only by an
// entry at or after its position, and each of those comes after the CAS on this cell. All zeros if there is
// no such state.
template <class Cell, class StatusWord, class Status>
struct ShortcutOver {
  const void* state = nullptr;
  const Cell* cell = nullptr;
  std::uint64_t undecided = 0;
  const StatusWord* status = nullptr;
  Status open{};
  const void* likely_node = nullptr;  // to fetch along with the cell

  const void* if_current() const {
    if (state == nullptr) return nullptr;
    __builtin_prefetch(likely_node);
    return cell->load() == undecided && status->load() == open ? state : nullptr;
  }
};

// As a program sees it. The library has the same bytes over its own atomics, which the simulator steps
// through.
using Shortcut = ShortcutOver<std::atomic<std::uint64_t>, std::atomic<std::uint32_t>, std::uint32_t>;

}  // namespace unilog::detail
