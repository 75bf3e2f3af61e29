// A pool's extents as buffers that clients borrow, fill and pass on as payloads. Only a reference to a
// payload enters the log, and the object's state counts its uses. Clients need no keeper to borrow or to free
// one.
//
// Invariants, in place of 2, 3, 5 and 6 of pool_layout.hpp:
//  1. Whoever claims an extent changes its life before it writes or empties it.
//  2. Its holder marks it as kept, with that life, only after the entry that refers to it is in the log. So a
//     state that has all entries up to a later tail knows whether it has a use.
//  3. A kept extent is freed by a CAS on that mark, by anybody who has seen it lose its last use. A second
//     attempt, however late, does nothing.
//  4. The credit is the budget less the extents that are not bare. A death can leave it wrong, so the keeper
//     works it out again now and then.
#pragma once

#include "shm_layout/pool.hpp"

namespace unilog::shm {

// For a pool that exists.
class Loans {
 public:
  explicit Loans(Pool& pool) : pool_(pool) {}

  // An extent that the seat holds, with memory behind it. It looks at each extent at most four times. Empty
  // if the budget, the file or shared memory is used up.
  std::optional<Reference> lend(Seat seat, std::uint64_t size);

  // These four take the header of any mapping of the pool, and may be called by any thread. The first gives a
  // loan a new life, and returns that as a reference has it.
  static std::uint64_t renew(PoolHeader& pool, const Reference& loan) {
    return pool.id + pool.extent[loan.extent].life.fetch_add(1) + 1;
  }
  static void take_back(PoolHeader& pool, const Reference& loan, Seat seat) {
    pool.extent[loan.extent].owner.cas(Extent::held_by(seat), Extent::kFree);
  }
  // A consumer may be done before the producer has marked the extent. Each writes and then reads what the
  // other wrote, so one of them frees it. The first returns whether it has.
  static bool mark_kept(PoolHeader& pool, const Reference& loan, Seat seat) {
    Extent& extent = pool.extent[loan.extent];
    return extent.owner.cas(Extent::held_by(seat), mark_of(pool, loan)) &&
           extent.ended.load() == loan.life - pool.id + 1 &&
           extent.owner.cas(mark_of(pool, loan), Extent::kFree);
  }
  static void set_free(PoolHeader& pool, const Reference& payload) {
    Extent& extent = pool.extent[payload.extent];
    if (extent.owner.cas(mark_of(pool, payload), Extent::kFree)) return;
    extent.ended.store(payload.life - pool.id + 1);
    extent.owner.cas(mark_of(pool, payload), Extent::kFree);
  }

  // If the extent still has that owner, gives its memory to the system.
  void empty(std::uint32_t number, std::uint64_t owner, Seat seat);

 private:
  static std::uint64_t mark_of(const PoolHeader& pool, const Reference& payload) {
    return Extent::kKept | (payload.life - pool.id);
  }

  Extent& extent(std::uint32_t number) const { return pool_.header().extent[number]; }
  bool claim(std::uint32_t number, std::uint64_t owner, Seat seat);
  bool back(std::uint32_t number, std::uint64_t size);
  std::optional<std::uint32_t> search(Seat seat, std::uint64_t size, std::uint32_t steps);
  std::optional<std::uint32_t> make(Seat seat, std::uint64_t size);
  bool has_credit(std::uint64_t size) const;
  bool empty_others(Seat seat, std::uint64_t size);

  Pool& pool_;
  std::uint32_t next_ = 0;  // where a search starts
};

}  // namespace unilog::shm
