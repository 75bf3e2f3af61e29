// The shared table: one copy of a keyed object's state, which the keeper writes and every client reads.
//
// The keeper changes it in versions, and publishes each with a Root that says how many entries of the log it
// holds. A record is never changed while a reader may use it: a new value is a new record, and the index
// swings one word.
//
// Invariants:
//  1. A record belongs to version v if born <= v < died, and a block if opened <= v < retired. What the
//  keeper
//     has not published carries a higher version than the published one, so no reader sees it, and the next
//     keeper can undo it.
//  2. A record is complete before the index names it, and it links to the record that it replaced.
//  3. Nothing that a lookup in version v can reach is used again until `intact` is above v. So what a reader
//     has copied is sound if `intact` is still at most v afterwards.
//  4. A version is pinned with a lock in the kernel, and the pin holds if `barrier` was then still at most
//  that
//     version. Its records and blocks stay until the pin goes, however far `intact` moves.
//  5. A block is a row of records whose capacities do not change while the block lasts, so it can be walked.
//  6. The log's floor never passes the published position.
#pragma once

#include <algorithm>
#include <bit>
#include <cstddef>
#include <cstdint>

#include "shm_layout/layout.hpp"

namespace unilog::shm {

inline constexpr std::uint64_t kTableMagic = 0x4c42'5447'4c49'4e55;  // "UNILGTBL"
inline constexpr std::uint32_t kTableVersion = 1;

inline constexpr std::uint64_t kForever = UINT64_MAX;  // as `died` or `retired`
inline constexpr std::int64_t kNoEnd = INT64_MAX;      // as the time at which a key expires
inline constexpr std::uint64_t kGrain = 16;            // records start at multiples of this
inline constexpr unsigned kGrainBits = 36;             // of an offset in grains
inline constexpr std::uint64_t kMaxTableBytes = kGrain << kGrainBits;

struct Root {
  std::uint64_t version = 0;
  std::uint64_t position = 0;      // entries applied
  std::int64_t now = 0;            // the greatest time in those entries
  std::int64_t deadline = kNoEnd;  // no key in the table expires before this
  std::uint64_t index = 0;         // its offset
  std::uint64_t places = 0;        // of the index; a power of two
  // These count the keys that have expired and are not removed yet, too.
  std::uint64_t items = 0;
  std::uint64_t ending = 0;   // the items that expire
  std::uint64_t bytes = 0;    // as `charge_of` counts them
  std::uint64_t encoded = 0;  // the size of the items in a checkpoint
  std::uint64_t evicted = 0;
  std::uint64_t slots = 0;  // no higher one has a response
};

struct Block {
  Word offset;
  Word used;  // bytes that are whole records
  Word opened;
  Word retired;
};

struct TableHeader {
  static constexpr std::uint64_t kRoots = 4;
  static constexpr std::uint32_t kBlocks = 4096;

  // Fixed when the table is made.
  std::uint64_t magic;
  std::uint32_t version;
  std::uint32_t unused;
  std::uint64_t object_id;
  std::uint64_t seed;  // of the keys' hash; random, so that no choice of keys makes long searches

  alignas(2 * kLine) Word published;  // a count; modulo kRoots it names the root
  Word intact;
  Word barrier;
  Word extent;  // the size of the file, which only grows
  Word blocks;  // how many of the descriptors below have ever been used

  alignas(2 * kLine) Root roots[kRoots];
  alignas(2 * kLine) Block block[kBlocks];
};

// What follows a record's head: the key, the value, and the time of its end if it has one.
struct Shape {
  static constexpr std::uint64_t kLongestKey = (1 << 22) - 1;
  static constexpr std::uint64_t kLongestValue = (1 << 26) - 1;
  static constexpr std::uint64_t kEnds = std::uint64_t{1} << 58;
  static constexpr std::uint64_t kResponse = std::uint64_t{1} << 59;  // no item: the key is a client's slot

  std::uint64_t bits = 0;  // flags | class, 10 bits | the value's size, 26 | the key's, 22

  static Shape of(std::uint64_t key_size, std::uint64_t value_size, std::uint64_t flags);

  std::uint64_t key_size() const { return bits & kLongestKey; }
  std::uint64_t value_size() const { return bits >> 22 & kLongestValue; }
  bool ends() const { return (bits & kEnds) != 0; }
  bool response() const { return (bits & kResponse) != 0; }
  std::uint64_t size() const;  // with the head

  // Records of one class can take each other's place. There is a class for each number of grains up to 32,
  // and 16 for each doubling from there.
  unsigned size_class() const { return bits >> 48 & 1023; }
  std::uint64_t capacity() const {
    const unsigned number = size_class();
    return kGrain *
           (number < 32 ? number : std::uint64_t{16 + number % 16} << std::min(number / 16 - 1, 32U));
  }
};

struct RecordHead {
  Word born;
  Word died;
  Word shape;
  Word link;  // the keeper's ticket for eviction | the replaced record's offset in grains, or 0
};

inline std::uint64_t Shape::size() const {
  return sizeof(RecordHead) + key_size() + value_size() + (ends() ? 8 : 0);
}

inline Shape Shape::of(std::uint64_t key_size, std::uint64_t value_size, std::uint64_t flags) {
  const Shape shape{flags | value_size << 22 | key_size};
  std::uint64_t number = (shape.size() + kGrain - 1) / kGrain;
  if (number > 32) {
    const auto shift = static_cast<unsigned>(std::bit_width(number - 1)) - 5;
    number = 16 * shift + ((number - 1) >> shift) + 1;
  }
  return {shape.bits | number << 48};
}

// What an item counts towards a byte limit: its record, its part of the index and of the queues for
// eviction, and an eighth more for the gaps between records.
inline std::uint64_t charge_of(Shape shape) { return (shape.capacity() + 32) / 8 * 9; }

// The index is searched place by place from a key's home. A place is empty, erased, or holds the top bits of
// the key's hash and the offset in grains of its newest record.
struct Place {
  static constexpr std::uint64_t kEmpty = 0;
  static constexpr std::uint64_t kErased = 1;
  static constexpr std::uint64_t kOffsetMask = (std::uint64_t{1} << kGrainBits) - 1;

  static std::uint64_t word(std::uint64_t hash, std::uint64_t offset) {
    return (hash & ~kOffsetMask) | offset / kGrain;
  }
  static std::uint64_t offset(std::uint64_t word) { return (word & kOffsetMask) * kGrain; }
  static bool matches(std::uint64_t word, std::uint64_t hash) {
    return (word ^ hash) >> kGrainBits == 0 && word > kErased;
  }
  // Of a hash, or of a word that was made from it.
  static std::uint64_t home(std::uint64_t hash, std::uint64_t places) {
    return (hash >> kGrainBits) * places >> (64 - kGrainBits);
  }
};

// A change to any of these is a new format version.
static_assert(kTableVersion == 1 && sizeof(Root) == 96 && sizeof(Block) == 32 && sizeof(RecordHead) == 32 &&
              offsetof(TableHeader, published) == 128 && offsetof(TableHeader, roots) == 256 &&
              offsetof(TableHeader, block) == 640);

}  // namespace unilog::shm
