// The structures in a segment. They hold no address, so each process maps the segment wherever it likes.
#pragma once

#include <boost/interprocess/offset_ptr.hpp>
#include <cstddef>
#include <cstdint>
#include <type_traits>

#include "shm_layout/atomic.hpp"
#include "shm_layout/event.hpp"
#include "shm_layout/geometry.hpp"

namespace unilog::shm {

inline constexpr std::uint64_t kMagic = 0x4d48'5347'4c49'4e55;  // "UNILGSHM"
inline constexpr std::uint32_t kFormatVersion = 1;
inline constexpr std::size_t kLine = 64;

enum class Status : std::uint32_t {
  live,
  read_only,  // clients may only read; the notice says why
  failed,     // the keeper cannot go on; the notice says why
  moved,      // the object continues in another segment
  removed,
};

// Written by the holder of the slot's lock, except that a reaper clears `state` with a CAS.
struct alignas(kLine) Slot {
  Word state;     // generation * 2, plus 1 while in use
  Hint epoch;     // inside a call that replays: 1 + the first position that it needs; otherwise 0
  Hint replayed;  // the replica's position after the holder's last such call
  Hint pid;       // for people to read: it proves nothing
  // These count over all holders of the slot.
  Hint tickets;     // announcements made; exact, as the lock orders one holder after another
  Hint helped;      // nodes of other slots that it placed
  Hint full_waits;  // writes that found no room
  Hint appends;
};

// The keeper's evidence of what its replica computes, with which clients compare their own. It lies in bytes
// that release 0.1 leaves zero and never reads, and has a version of its own.
struct Audit {
  Word series;      // the version in the top byte, and a number that all comparable sums share; or 0
  Word checkpoint;  // a sample of the sum of responses, at the newest checkpoint
  Word latest;      // another, at the keeper's position
  Word state;       // a sample of the state's digest, or 0
  Word diverged;    // every client's: replicas that have found that they disagree
};

// The keeper's count of the jobs in a work queue, for people to read. It lies in bytes that release 0.1
// leaves zero and never reads.
struct JobHints {
  Word counted;  // 1 + the entries that the rest covers at least, or 0
  Hint ready;
  Hint reserved;
  Hint delayed;
  Hint dead;
  Hint oldest;  // the object's time at the push of the oldest ready job, or 0
};

struct Header {
  // Fixed when the segment is made. The first two fields keep their place in every format version.
  std::uint64_t magic;
  std::uint32_t version;
  std::uint32_t unused;
  std::uint64_t object_id;
  std::int64_t clock_offset;  // the object's time is CLOCK_BOOTTIME plus this, in nanoseconds
  Geometry geometry;
  boost::interprocess::offset_ptr<Slot> slots;
  boost::interprocess::offset_ptr<Word> announce;
  boost::interprocess::offset_ptr<Word> owners;
  boost::interprocess::offset_ptr<Word> cells;
  boost::interprocess::offset_ptr<char> chunks;

  // Read by every call and seldom written.
  alignas(2 * kLine) Word floor;  // the keeper's: positions below it are reclaimed, and are in history
  Atomic<Status> status;          // the daemon's
  Event appended;                 // clients wait for a new entry
  Event doorbell;                 // the keeper waits for work
  // These lie in bytes that release 0.1 leaves zero and never reads. The first three are the daemon's.
  Word table;   // the id of the object's shared table; 1 if it has only a board, and 0 if neither
  Word backed;  // how many cells have memory behind them, or 0 if the whole segment always has
  Word pool;    // whether the object has a pool, and whether that takes entries
  Event work;   // the workers of a work queue wait for a job, and are woken one at a time

  // The keeper's progress.
  alignas(2 * kLine) Word durable;  // positions below it are in the journal, and on disk if it is synced
  Event journaled;                  // clients wait for `durable`
  Event room;                       // clients wait for `floor`
  Hint checkpoint;                  // entries in the newest checkpoint
  Hint passed;                      // how often the floor passed a client inside a call
  Hint reaped;                      // dead clients cleared away
  Hint keeper_pid;

  // For an object with a standby on another host.
  Word shipped;        // the daemon's: positions below it are in the stream
  Word wanted;         // every client's: the highest `shipped` for which one has waited
  Event shipment;      // clients wait for `shipped`
  Event shipper_bell;  // the shipper rests

  Audit audit;

  alignas(2 * kLine) Hint next_chunk;  // anybody's: where the next sweep for a chunk starts
  alignas(kLine) JobHints jobs;

  alignas(2 * kLine) char notice[512];  // the daemon's: the reason for `status`, or a storage error
};

// A change to any of these is a new format version.
static_assert(kFormatVersion == 1 && sizeof(Header) == 1024 && sizeof(Slot) == 64 && sizeof(Geometry) == 24);
static_assert(std::is_standard_layout_v<Header> && std::has_unique_object_representations_v<Geometry>);
static_assert(offsetof(Header, version) == 8 && offsetof(Header, object_id) == 16 &&
              offsetof(Header, geometry) == 32 && offsetof(Header, slots) == 56 &&
              offsetof(Header, chunks) == 88 && offsetof(Header, floor) == 128 &&
              offsetof(Header, doorbell) == 144 && offsetof(Header, table) == 152 &&
              offsetof(Header, backed) == 160 && offsetof(Header, pool) == 168 &&
              offsetof(Header, work) == 176 && offsetof(Header, durable) == 256 &&
              offsetof(Header, keeper_pid) == 296 && offsetof(Header, shipper_bell) == 324 &&
              offsetof(Header, audit) == 328 && offsetof(Header, next_chunk) == 384 &&
              offsetof(Header, jobs) == 448 && offsetof(Header, notice) == 512 &&
              offsetof(Slot, appends) == 56);

}  // namespace unilog::shm
