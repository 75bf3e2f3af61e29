#include "shm_layout/trimmer.hpp"

#include <algorithm>
#include <utility>

#include "shm_layout/allocator.hpp"
#include "shm_layout/backing.hpp"

namespace unilog::shm {

std::uint64_t Trimmer::tolerated_bytes() const {
  return std::min<std::uint64_t>(1 << 20, std::uint64_t{pool()} * log_.geometry().chunk_bytes / 2);
}

bool Trimmer::due(std::uint64_t tail, Clock::time_point now) {
  if (std::exchange(tail_, tail) != tail) next_look_ = now + kIdleBeforeRelease;
  if (now < next_look_) return false;
  next_look_ = now + kIdleBeforeRelease / 2;
  if (!log_.lazy()) return false;
  std::uint64_t bytes = 0;
  for (std::uint32_t chunk = log_.geometry().slots; chunk < log_.geometry().chunks; ++chunk) {
    const std::uint64_t word = log_.owner(chunk).load();
    if (word != 0 && (word & kOwned) == 0) bytes += log_.geometry().chunk_bytes;
  }
  return bytes > tolerated_bytes();
}

// A call whose replica is at the floor may still settle the position before it.
bool Trimmer::has_readers(std::uint64_t floor) const {
  fence_around_epoch();
  for (std::uint32_t slot = 0; slot < log_.geometry().slots; ++slot) {
    const std::uint64_t epoch = log_.slot(slot).epoch.get();
    if (epoch != 0 && epoch <= floor + 1 && in_use(log_.slot(slot).state.load())) return true;
  }
  return false;
}

// It also takes chunks whose word is 0. They share pages with their neighbours, and may have been
// left backed by a process that was killed.
bool Trimmer::take(std::uint32_t chunk, std::uint64_t floor) {
  const std::uint64_t word = log_.owner(chunk).load();
  return word <= floor && log_.owner(chunk).cas(word, owner_word(seat_) | kUnbacked);
}

void Trimmer::release(std::uint32_t first, std::uint32_t end) {
  if (first == end) return;
  release_memory(log_.at(log_.chunk_offset(first)), log_.chunk_offset(end) - log_.chunk_offset(first));
  for (std::uint32_t chunk = first; chunk < end; ++chunk) log_.owner(chunk).store(0);
}

void Trimmer::trim() {
  const std::uint64_t floor = log_.header().floor.load();
  if (has_readers(floor) && !planted(Bug::no_epoch_check)) return;
  // It holds only so many at a time, so that writers find room even if it is paused.
  const std::uint32_t longest_run = std::max(2U, pool() / 8);
  // The start of the pool keeps its memory, so that a few writes need no more.
  std::uint32_t first =
      log_.geometry().slots + static_cast<std::uint32_t>(tolerated_bytes() / 4 / log_.geometry().chunk_bytes);
  for (std::uint32_t chunk = first; chunk < log_.geometry().chunks; ++chunk) {
    if (chunk - first == longest_run) release(std::exchange(first, chunk), chunk);
    if (!take(chunk, floor)) release(std::exchange(first, chunk + 1), chunk);
  }
  release(first, log_.geometry().chunks);
  log_.header().next_chunk.set(0);
}

}  // namespace unilog::shm
