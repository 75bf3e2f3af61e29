#include "shm_layout/appender.hpp"

#include <utility>

namespace unilog::shm {
namespace {

// In pause instructions.
constexpr unsigned kShortestBackoff = 32;
constexpr unsigned kLongestBackoff = 2048;

constexpr std::uint64_t kAppendsToHalve = 128;

// Beside the work of a longer entry, the tail's cache line costs too little to leave a processor idle for.
constexpr std::size_t kLargestToBackOff = 256;

}  // namespace

// Finds the tail, and whether an append may start there. The floor is read after it, so that a refusal means
// that the log was full at that instant, and not that this process was paused while the log moved on.
bool Appender::admit() {
  const Geometry& geometry = log_.geometry();
  next_ = log_.find_tail(next_);
  limit_ = log_.header().floor.load() + geometry.cells - (planted(Bug::no_headroom) ? 0 : geometry.slots - 1);
  lacks_memory_ = false;
  if (next_ >= limit_) {
    limit_ = 0;  // it says nothing of the backed cells
    return false;
  }
  limit_ = std::min(limit_, log_.back_cells(next_));
  lacks_memory_ = next_ >= limit_;
  return !lacks_memory_;
}

// A client that lost a race stands back, so that the winner keeps the tail's cache line for a while. A rare
// loss costs little. The wait doubles with each loss, and halves with every few appends that have none.
void Appender::stand_back() {
  const std::uint64_t halvings = std::exchange(appends_since_loss_, 0) / kAppendsToHalve;
  backoff_ =
      std::clamp(2 * backoff_ >> std::min<std::uint64_t>(halvings, 16), kShortestBackoff, kLongestBackoff);
  spin(backoff_);
}

std::uint64_t Appender::contend(std::uint64_t offset, std::size_t size) {
  for (unsigned attempts = 1; attempts < fast_attempts_; ++attempts) {
    if (!admit()) break;
    if (attempt(offset)) return next_;
    if (size <= kLargestToBackOff) stand_back();
  }
  if (!admit()) return kNoRoom;

  Slot& slot = log_.slot(seat_.slot);
  const std::uint64_t pending = log_.announcement(slot.tickets.increment(), offset);
  log_.announce(seat_.slot).store(pending);
  if (const std::uint32_t helped = log_.finish(seat_.slot, pending, own_))
    slot.helped.set(slot.helped.get() + helped);
  return log_.announce(seat_.slot).load();
}

}  // namespace unilog::shm
