// The pool: shared memory for long entries, so that a large value is written once.  header | extents | bytes
//
// A client claims an extent, writes its whole entry there, and logs a stub that refers to it. The shared
// table's record, and the journal of a `memory` object, then refer to the same bytes. A client that finds no
// extent logs the entry itself, so nobody ever waits for the pool.
//
// Invariants:
//  1. An extent keeps its place and its class for ever. Only the holder that its owner word names writes its
//     bytes, and only before it logs the stub.
//  2. The keeper marks an extent as kept, with the stub's position, before it applies or journals the stub.
//  3. A kept extent is freed only when the floor and the retained journal have passed that position, and no
//     version of the table that can still be pinned refers to it.
//  4. A dead holder's extent is freed only when the keeper has applied all that the holder can have logged.
//  5. The keeper changes an extent's life before it frees it. So what a reader has copied is sound if the
//     life is still the reference's afterwards.
//  6. Offers are hints. An extent is claimed by a CAS on its owner word.
//
// The pool of a queue or a work queue holds payloads in the same extents, under the rules in loans.hpp.
#pragma once

#include "shm_layout/entry.hpp"
#include "shm_layout/size_classes.hpp"
#include "shm_layout/slots.hpp"

namespace unilog::shm {

inline constexpr std::uint64_t kPoolMagic = 0x4c4f'5047'4c49'4e55;  // "UNILGPOL"
inline constexpr std::uint32_t kPoolVersion = 1;

#ifdef UNILOG_SIMULATION
inline constexpr std::uint64_t kPoolGrain = 32;
inline constexpr std::uint32_t kExtents = 256;
inline constexpr std::uint32_t kOffers = 4;
#else
inline constexpr std::uint64_t kPoolGrain = 4096;
inline constexpr std::uint32_t kExtents = 1 << 20;
inline constexpr std::uint32_t kOffers = 256;
#endif
inline constexpr std::uint64_t kSmallestPooled = 4 * kPoolGrain;
inline constexpr std::uint64_t kLargestPayload = 1 << 30;
inline constexpr std::uint64_t kEntryClasses = 82;  // enough for the largest invocation
inline constexpr std::uint64_t kPoolClasses = 241;  // and for the largest payload
inline constexpr std::uint64_t kMaxPoolBytes = std::uint64_t{1} << 40;

// As `Header::pool`, which is 0 while the object has none.
inline constexpr std::uint64_t kPoolClosed = 1;  // to new entries
inline constexpr std::uint64_t kPoolOpen = 2;
inline constexpr std::uint64_t kPoolLends = 3;  // it takes payloads, and no entries
// With random lower bits: loans wait while `unilog ship` looks for payloads.
inline constexpr std::uint64_t kPoolWaits = std::uint64_t{1} << 63;

// The first `size` bytes of an extent. It is the payload of a stub, whose only flag is kPooled.
struct Reference {
  std::uint32_t extent = 0;
  std::uint32_t size = 0;
  std::uint64_t life = 0;  // the pool's id plus the extent's life, so it means nothing in another pool
};

inline constexpr std::size_t kStubBytes = sizeof(EntryHeader) + sizeof(Reference);

inline bool is_stub(EntryHeader header) {
  return header.flags == EntryHeader::kPooled && header.size == sizeof(Reference);
}

inline Reference reference_in(const char* stub) {
  Reference reference;
  std::memcpy(&reference, stub + sizeof(EntryHeader), sizeof reference);
  return reference;
}

struct alignas(32) Extent {
  // An owner word. It is 0 until the extent has been made.
  static constexpr std::uint64_t kFree = 1;
  static constexpr std::uint64_t kBare = 2;                       // free, with no memory behind it
  static constexpr std::uint64_t kHeld = std::uint64_t{1} << 62;  // | generation, 46 bits | slot, 16
  static constexpr std::uint64_t kKept = std::uint64_t{1} << 63;  // | position

  static std::uint64_t held_by(Seat seat) { return kHeld | seat.generation << 16 | seat.slot; }
  static Seat holder(std::uint64_t owner) {
    return {static_cast<std::uint32_t>(owner & 0xffff), (owner & ~kHeld) >> 16};
  }

  Word owner;
  Word life;
  Word place;  // as in `Placement`
  Word ended;  // 1 + a life in which a payload has lost its last use
};

struct Placement {
  std::uint64_t bits;  // class, 24 bits | offset, 40

  std::uint64_t offset() const { return bits % kMaxPoolBytes; }
  std::uint64_t size_class() const { return bits / kMaxPoolBytes % kPoolClasses; }
  std::uint64_t capacity() const { return kPoolGrain * size_of_class(size_class()); }
};

// Free extents of one class, as a ring that the keeper fills.
struct Offers {
  alignas(kLine) Word taken;
  alignas(kLine) Word offered;
  Hint extent[kOffers];
};

struct PoolHeader {
  // Fixed when the pool is made.
  Word magic;  // written last; until then the file is a blank that clients may map
  std::uint64_t version;
  std::uint64_t id;

  // The keeper's. Both only grow.
  Word size;       // of the file
  Word described;  // how many of the extents below have memory behind them

  // For payloads.
  Word budget;  // the keeper's: the bytes that may have memory behind them
  Word pins;  // not 0 while a job may need payloads that have lost their last use; only the keeper clears it

  alignas(2 * kLine) Word end;  // extents made, 24 bits | the offset after the last, 40
  Word credit;                  // bytes that clients may still back; it is signed

  alignas(2 * kLine) Offers offers[kEntryClasses];
  Extent extent[kExtents];
};

inline constexpr std::uint64_t kFirstExtentOffset =
    (sizeof(PoolHeader) + 16 * kPoolGrain - 1) / (16 * kPoolGrain) * (16 * kPoolGrain);

// A change to any of these is a new format version.
static_assert(kPoolVersion == 1 && sizeof(Reference) == 16 && sizeof(Extent) == 32 &&
              offsetof(PoolHeader, end) == 128 && offsetof(PoolHeader, offers) == 256);

}  // namespace unilog::shm
