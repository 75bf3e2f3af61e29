// Memory for the many small records of one table.
//
// malloc would put them on small pages, and with millions of records the page faults and the misses of the
// TLB cost more than the table's own work. A slab holds blocks of one size. Once it is empty it serves any
// size, and it goes back to the system with the heap.
#pragma once

#include <array>
#include <cstdint>
#include <vector>

#include "libclient/core/os/pages.hpp"

namespace unilog::detail {

class RecordHeap {
 public:
  static constexpr std::size_t kLargestInSlab = 2048;  // larger blocks come from `new`, and must be released

  char* allocate(std::size_t size);
  void release(char* block, std::size_t size);

 private:
  static constexpr std::size_t kStep = 16;

  struct Slab;

  static std::size_t size_class(std::size_t size) { return (size - 1) / kStep; }
  Slab* take_slab();

  std::array<Slab*, kLargestInSlab / kStep> with_room_{};
  Slab* empty_ = nullptr;
  std::vector<Pages> regions_;
  std::size_t untouched_ = 0;  // bytes at the end of the newest region
};

}  // namespace unilog::detail
