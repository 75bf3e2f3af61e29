#include "shm_layout/appender.hpp"

namespace unilog::shm {
namespace {

// How long a client that lost a race stands back, so that the winner keeps the tail's cache line for a while.
constexpr unsigned kBackoffPauses = 512;

}  // namespace

// Finds the tail, and whether an append may start there. The floor is read last, so that a refusal means that
// the log was full at that instant, and not that this process was paused while the log moved on.
bool Appender::admit() {
  const Geometry& geometry = log_.geometry();
  next_ = log_.find_tail(next_);
  limit_ = log_.header().floor.load() + geometry.cells - (planted(Bug::no_headroom) ? 0 : geometry.slots - 1);
  return next_ < limit_;
}

std::uint64_t Appender::contend(std::uint64_t offset) {
  for (unsigned attempts = 1; attempts < fast_attempts_; ++attempts) {
    if (!admit()) break;
    if (attempt(offset)) return next_;
    spin(kBackoffPauses);
  }
  if (!admit()) return kNoRoom;

  Slot& slot = log_.slot(seat_.slot);
  const std::uint64_t pending = log_.announcement(slot.tickets.increment(), offset);
  log_.announce(seat_.slot).store(pending);
  if (const std::uint32_t helped = log_.finish(seat_.slot, pending))
    slot.helped.set(slot.helped.get() + helped);
  return log_.announce(seat_.slot).load();
}

}  // namespace unilog::shm
