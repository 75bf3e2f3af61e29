// Places entries in the log for the holder of one slot: a few lock-free attempts, then announce and help.
//
// Headroom: an append starts only at a tail that was at least n cells short of full. Each slot has at most
// one append under way, so all that have started fit. That is why an announcement is never withdrawn, and why
// "no room" means that nothing happened. In the same way, an append starts only where the cells are backed
// for all that have started.
#pragma once

#include <algorithm>
#include <cstdint>
#include <optional>
#include <string_view>

#include "shm_layout/allocator.hpp"

namespace unilog::shm {

class Appender {
 public:
  static constexpr unsigned kFastAttempts = 4;

  Appender(const Log& log, Seat seat, unsigned fast_attempts = kFastAttempts)
      : log_(log),
        seat_(seat),
        own_(&log.slot(seat.slot)),
        allocator_(log, seat),
        fast_attempts_(fast_attempts) {}

  // The position of the padded entry, whose header must name this slot. Empty when there is no room.
  std::optional<std::uint64_t> append(std::string_view entry) try {
    log_.prefetch_cell(next_);
    const std::uint64_t offset = allocator_.write(entry);
    if (offset == 0) {
      lacks_memory_ = allocator_.lacks_memory();
      return std::nullopt;
    }
    const std::uint64_t position =
        fast_attempts_ > 0 && attempt(offset) ? next_ : contend(offset, entry.size());
    if (position == kNoRoom) {
      allocator_.abandon();
      return std::nullopt;
    }
    allocator_.placed(position);
    next_ = position + 1;
    ++appends_since_loss_;
    log_.prefetch_cell(position + 32);
    log_.slot(seat_.slot).appends.increment();
    return position;
  } catch (...) {
    allocator_.start_afresh();
    throw;
  }

  // After an append that found no room: whether that was because shared memory is full.
  bool lacks_memory() const { return lacks_memory_; }

  // Saves the search for a tail that the caller has already seen.
  void seen(std::uint64_t tail) { next_ = std::max(next_, tail); }

 private:
  static constexpr std::uint64_t kNoRoom = UINT64_MAX;

  // One unannounced proposal at `next_`. Its CAS succeeds only at the true tail, which proves the headroom.
  bool attempt(std::uint64_t offset) {
    const std::uint64_t word = log_.cell(next_);
    if (log_.decided(next_, word) || next_ >= limit_) return false;
    const std::uint64_t turn = log_.prepare(next_, own_);
    if (turn == 0) return log_.propose(next_, word, offset, false);
    if (log_.propose(next_, word, log_.node_offset(turn), true)) log_.slot(seat_.slot).helped.increment();
    return false;
  }

  std::uint64_t contend(std::uint64_t offset, std::size_t size);
  bool admit();
  void stand_back();

  const Log& log_;
  Seat seat_;
  Slot* own_;
  Allocator allocator_;
  unsigned fast_attempts_;
  std::uint64_t next_ = 0;   // all positions below are decided
  std::uint64_t limit_ = 0;  // an append may start below this tail; from an old floor, so never too high
  unsigned backoff_ = 0;
  bool lacks_memory_ = false;
  std::uint64_t appends_since_loss_ = 0;
};

}  // namespace unilog::shm
