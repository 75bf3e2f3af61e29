// Who holds which slot, and clearing up after the dead.
//
// Invariants:
//  1. A process holds a slot's lock from before it marks the slot used until it can no longer write the
//     segment. So a used slot whose lock is free, or has been taken by oneself, belongs to a dead process.
//  2. Each holder has a new generation, and clearing up is made of CASes that name the dead one. Any number
//     of processes may do it at once, and may pause or die half-way.
#pragma once

#include <cstdint>
#include <optional>

#include "shm_layout/log.hpp"

namespace unilog::shm {

// The kernel's word on who is alive: one lock for each slot.
class Locks {
 public:
  virtual ~Locks() = default;
  virtual bool try_lock(std::uint32_t slot) = 0;
  virtual bool held_by_another(std::uint32_t slot) = 0;
};

// Beyond the slots' locks is one that all who read an object without a slot share.
inline constexpr std::uint32_t kReadersLock = kMaxClients + 1;
// From here on is a second lock for each slot, which a holder of release 0.1 does not take.
inline constexpr std::uint32_t kLaterReleaseLocks = 2 * kMaxClients;

struct Seat {
  std::uint32_t slot;
  std::uint64_t generation;
};

inline std::uint32_t client_slots(const Log& log) { return log.geometry().slots - 1; }
inline std::uint32_t daemon_slot(const Log& log) { return log.geometry().slots - 1; }
inline bool in_use(std::uint64_t state) { return (state & 1) != 0; }

// Takes the slot unless a live process holds it. A dead holder is cleared away first, so no daemon is needed.
std::optional<Seat> claim_slot(const Log& log, Locks& locks, std::uint32_t slot);

// Takes the first client slot that no live process holds.
std::optional<Seat> claim_client_slot(const Log& log, Locks& locks);

// Finishes the holder's announced entry, retires its chunks and frees the slot. For the holder itself, as its
// last act, or for anyone once the holder is dead. Only a caller that has the slot's lock shows its epoch
// there.
void vacate(const Log& log, Seat seat, bool has_lock = true);

// Vacates the client slots of the dead, and returns their number.
std::uint32_t reap(const Log& log, Locks& locks);

}  // namespace unilog::shm
