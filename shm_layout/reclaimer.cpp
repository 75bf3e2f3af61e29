#include "shm_layout/reclaimer.hpp"

#include <algorithm>

#include "shm_layout/allocator.hpp"

namespace unilog::shm {
namespace {

unsigned kept_eighths(const Geometry& geometry) {
  return static_cast<unsigned>(std::clamp<std::uint64_t>((std::uint64_t{32} << 20) / geometry.bytes(), 1, 4));
}

}  // namespace

// Also sends the next sweep to the lowest free chunk, and to one that has been used before if there is any,
// since that is backed. Traffic then circles in a small part of a large log, and each process has only that
// part to fault in.
void Reclaimer::survey_chunks() {
  free_chunks_ = 0;
  retired_.clear();
  bool found_used = false;
  std::uint32_t lowest = 0;
  for (std::uint32_t chunk = log_.geometry().slots; chunk < log_.geometry().chunks; ++chunk) {
    const std::uint64_t word = log_.owner(chunk).load();
    if (word <= floor_) {
      if (free_chunks_++ == 0 || (word != 0 && !found_used)) lowest = chunk;
      found_used |= word != 0;
    } else if ((word & kOwned) == 0) {
      retired_.push_back(word);
    }
  }
  if (free_chunks_ > 0) log_.header().next_chunk.set(lowest - log_.geometry().slots);
}

// The lowest floor that leaves so many eighths of the cells, and of the circulating chunks, free.
std::uint64_t Reclaimer::floor_that_frees(unsigned eighths, std::uint64_t tail) {
  const std::uint64_t kept = (log_.geometry().cells - log_.geometry().slots) * std::uint64_t{8 - eighths} / 8;
  std::uint64_t floor = std::max(floor_, tail > kept ? tail - kept : 0);
  const std::size_t wanted = ((free_chunks_ + retired_.size()) * eighths + 7) / 8;
  if (wanted > free_chunks_) {
    const auto last = retired_.begin() + static_cast<std::ptrdiff_t>(wanted - free_chunks_ - 1);
    std::nth_element(retired_.begin(), last, retired_.end());
    floor = std::max(floor, *last);
  }
  return floor;
}

void Reclaimer::reclaim(std::uint64_t journaled, bool everything) {
  Header& header = log_.header();
  if (header.floor.load() != floor_) throw Damaged("its floor was overwritten");
  if (journaled <= floor_) return;

  const std::uint64_t tail = log_.find_tail(journaled);
  std::uint64_t wanted = journaled;
  std::uint64_t needed = journaled;
  if (!everything && !header.room.armed()) {
    survey_chunks();
    wanted = std::min(journaled, floor_that_frees(8 - kept_eighths(log_.geometry()), tail));
    needed = std::min(journaled, floor_that_frees(2, tail));
  }
  if (wanted == floor_) return;

  for (std::uint32_t slot = 0; slot < log_.geometry().slots; ++slot) {
    const std::uint64_t epoch = log_.slot(slot).epoch.get();
    if (epoch <= floor_ || !in_use(log_.slot(slot).state.load())) continue;  // idle, gone or passed before
    if (epoch <= needed) {
      header.passed.increment();
    } else {
      wanted = std::min(wanted, epoch - 1);
    }
  }
  if (wanted == floor_) return;

  // Each earlier position was settled by whoever decided the next.
  log_.settle(wanted - 1);
  floor_ = wanted;
  header.floor.store(floor_);
  // Writers that are woken for a little room only take the processor from the keeper, and go back to sleep.
  if (floor_ - woken_at_ < (tail - woken_at_) / 8) return;
  woken_at_ = floor_;
  header.room.notify();
}

}  // namespace unilog::shm
