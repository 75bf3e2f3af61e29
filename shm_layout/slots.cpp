#include "shm_layout/slots.hpp"

#include "shm_layout/allocator.hpp"

namespace unilog::shm {

std::optional<Seat> claim_slot(const Log& log, Locks& locks, std::uint32_t slot) {
  if (!locks.try_lock(slot)) return std::nullopt;
  Slot& mine = log.slot(slot);
  const std::uint64_t state = mine.state.load();
  if (in_use(state)) vacate(log, {slot, state / 2});
  const Seat seat{slot, state / 2 + 1};
  mine.epoch.set(0);
  mine.replayed.set(0);
  mine.state.store(seat.generation * 2 + 1);
  return seat;
}

std::optional<Seat> claim_client_slot(const Log& log, Locks& locks) {
  // Trying a lock is a system call, so the slots that look free come first.
  for (const bool try_used : {false, true}) {
    for (std::uint32_t slot = 0; slot < client_slots(log); ++slot) {
      if (!try_used && in_use(log.slot(slot).state.load())) continue;
      if (const auto seat = claim_slot(log, locks, slot)) return seat;
    }
  }
  return std::nullopt;
}

void vacate(const Log& log, Seat seat, bool has_lock) {
  // After a long pause this may be a later holder's announcement, and helping that is harmless.
  const std::uint64_t announced = log.announce(seat.slot).load();
  if ((announced & Log::kPending) != 0)
    log.finish(seat.slot, announced, has_lock ? &log.slot(seat.slot) : nullptr);

  const std::uint64_t free_from = log.tail();
  for (std::uint32_t chunk = 0; chunk < log.geometry().chunks; ++chunk) {
    const std::uint64_t word = log.owner(chunk).load();
    if ((word & ~kUnbacked) == owner_word(seat))
      log.owner(chunk).cas(word, (word & kUnbacked) != 0 ? 0 : free_from);
  }
  log.slot(seat.slot).state.cas(seat.generation * 2 + 1, seat.generation * 2);
}

std::uint32_t reap(const Log& log, Locks& locks) {
  std::uint32_t reaped = 0;
  for (std::uint32_t slot = 0; slot < client_slots(log); ++slot) {
    const std::uint64_t state = log.slot(slot).state.load();
    // The second look tells a holder that died from one that left in good order meanwhile.
    if (!in_use(state) || locks.held_by_another(slot) || log.slot(slot).state.load() != state) continue;
    vacate(log, {slot, state / 2}, false);
    ++reaped;
  }
  return reaped;
}

}  // namespace unilog::shm
