#include "libclient/core/types/record_heap.hpp"

#include <algorithm>
#include <cstring>
#include <new>

namespace unilog::detail {
namespace {

constexpr std::size_t kSlabBytes = 32 << 10;  // and its alignment, by which a block finds it
constexpr std::size_t kLargestRegion = 32 << 20;

}  // namespace

struct alignas(64) RecordHeap::Slab {
  Slab* next = nullptr;
  Slab* previous = nullptr;
  char* released = nullptr;          // each holds the address of the next
  std::size_t fresh = sizeof(Slab);  // the offset of the first block that was never used
  std::size_t used = 0;

  bool has_room(std::size_t width) const { return released != nullptr || fresh + width <= kSlabBytes; }

  void join(Slab*& first) {
    next = first;
    previous = nullptr;
    if (next != nullptr) next->previous = this;
    first = this;
  }
  void leave(Slab*& first) const {
    (previous != nullptr ? previous->next : first) = next;
    if (next != nullptr) next->previous = previous;
  }
};

RecordHeap::Slab* RecordHeap::take_slab() {
  if (Slab* const slab = empty_) {
    slab->leave(empty_);
    return new (slab) Slab;
  }
  const auto newest_size = [this] { return regions_.empty() ? 0 : regions_.back().get_deleter().size; };
  if (untouched_ == 0) {
    regions_.push_back(allocate_pages(std::clamp(2 * newest_size(), kSlabBytes, kLargestRegion), kSlabBytes));
    untouched_ = newest_size();
  }
  char* const memory = regions_.back().get() + (newest_size() - untouched_);
  untouched_ -= kSlabBytes;
  return new (memory) Slab;
}

char* RecordHeap::allocate(std::size_t size) {
  if (size > kLargestInSlab) return new char[size];
  const std::size_t width = (size_class(size) + 1) * kStep;
  Slab*& first = with_room_[size_class(size)];
  if (first == nullptr) take_slab()->join(first);
  Slab& slab = *first;
  char* block = slab.released;
  if (block != nullptr) {
    std::memcpy(&slab.released, block, sizeof(char*));
  } else {
    block = reinterpret_cast<char*>(&slab) + slab.fresh;
    slab.fresh += width;
  }
  ++slab.used;
  if (!slab.has_room(width)) slab.leave(first);
  return block;
}

void RecordHeap::release(char* block, std::size_t size) {
  if (size > kLargestInSlab) return delete[] block;
  Slab*& first = with_room_[size_class(size)];
  Slab& slab = *reinterpret_cast<Slab*>(block - reinterpret_cast<std::uintptr_t>(block) % kSlabBytes);
  if (!slab.has_room((size_class(size) + 1) * kStep)) slab.join(first);
  std::memcpy(block, &slab.released, sizeof(char*));
  slab.released = block;
  if (--slab.used > 0) return;
  slab.leave(first);
  slab.join(empty_);
}

}  // namespace unilog::detail
