// What the clients and the keeper of a keyed object tell each other beside the log:  header | tallies | uses
//
// All of it is hints. Every client may write it, and a wrong value costs accuracy or hit ratio, never safety.
#pragma once

#include <algorithm>
#include <atomic>
#include <cstdint>

#include "shm_layout/layout.hpp"

namespace unilog::shm {

inline constexpr std::uint64_t kBoardMagic = 0x4452'4247'4c49'4e55;  // "UNILGBRD"
inline constexpr std::uint32_t kBoardVersion = 1;

inline constexpr std::uint64_t kOnlyBoard = 1;  // as `Header::table`

// In entries. While the table has readers, writers give way to a keeper that is further behind.
inline constexpr std::uint64_t kLongestLag = 2048;

struct BoardHeader {
  std::uint64_t magic;
  std::uint64_t version;

  // The keeper's.
  Hint seed;         // of the table's hash
  Hint use_bytes;    // how much of the room for uses is in use; it grows with the table
  Hint wanted_free;  // while shared memory has fewer free bytes, clients refuse writes that may add to the
                     // table

  // The keeper's totals, for when its table is not shared.
  alignas(2 * kLine) Hint items;
  Hint bytes;
  Hint evicted;
  Hint position;  // entries applied
  Event applied;  // clients wait for `position`
  Event turn;     // writers that were far ahead wait to be woken, one at a time

  alignas(2 * kLine) Hint read_at;  // anybody's: a position at which a client lately read the shared table
  Hint stalled;  // anybody's: 1 + a `position` at which a writer has slept for the keeper in vain

  // Such readers index every entry that the keeper has not applied, so it should then be close behind.
  bool has_readers() const { return read_at.get() + (1 << 16) > position.get(); }
};

// Written by the holder of a slot. It counts over all holders.
struct alignas(kLine) Tally {
  Hint hits;
  Hint misses;
  Hint version;  // while the slot shows an epoch: of the shared table, or an earlier one
};

static_assert(kBoardVersion == 1 && sizeof(BoardHeader) == 384 && sizeof(Tally) == 64);

// How often keys have been read since the keeper last looked, up to 3, in two bits that their hash chooses.
class Uses {
 public:
  Uses() = default;
  Uses(char* bytes, std::uint64_t room, const Hint& size)
      : bytes_(reinterpret_cast<std::atomic<std::uint8_t>*>(bytes)), room_(room), size_(&size) {}

  bool kept() const { return room_ > 0; }
  std::uint64_t room() const { return room_; }
  unsigned get(std::uint64_t hash) const {
    return byte(hash).load(std::memory_order_relaxed) >> shift(hash) & 3U;
  }

  // Not atomic as a whole, so it may undo a neighbour's change.
  void set(std::uint64_t hash, unsigned uses) const {
    const unsigned others = byte(hash).load(std::memory_order_relaxed) & ~(3U << shift(hash));
    byte(hash).store(static_cast<std::uint8_t>(others | uses << shift(hash)), std::memory_order_relaxed);
  }

  // A key that is read often writes nothing, so its line stays in every cache.
  void add(std::uint64_t hash) const {
    if (const unsigned uses = get(hash); uses < 3) set(hash, uses + 1);
  }

  // Before the size grows to `size`: copies each byte to the places that its keys will then choose.
  void spread(std::uint64_t size) const {
    const std::uint64_t old = size_->get();
    for (std::uint64_t at = size; old < size && at-- > 0;) {
      const std::uint8_t from = bytes_[at * old / size].load(std::memory_order_relaxed);
      bytes_[at].store(from, std::memory_order_relaxed);
    }
  }

 private:
  // Only the top 40 bits of a hash count, which is what the keeper's queues hold of it.
  std::atomic<std::uint8_t>& byte(std::uint64_t hash) const {
    return bytes_[(hash >> 32) * std::min(size_->get(), room_) >> 32];
  }
  static unsigned shift(std::uint64_t hash) { return (hash >> 24 & 3) * 2; }

  std::atomic<std::uint8_t>* bytes_ = nullptr;
  std::uint64_t room_ = 0;
  const Hint* size_ = nullptr;
};

class Board {
 public:
  // Only an object with a byte limit keeps the uses of its keys.
  static std::uint64_t bytes(std::uint32_t slots, std::uint64_t max_bytes) {
    return sizeof(BoardHeader) + slots * sizeof(Tally) + use_room(max_bytes);
  }

  Board(char* base, std::uint32_t slots, std::uint64_t max_bytes)
      : base_(base), uses_(base + bytes(slots, 0), use_room(max_bytes), header().use_bytes) {}

  void format() const {
    header().magic = kBoardMagic;
    header().version = kBoardVersion;
  }
  bool known() const { return header().magic == kBoardMagic && header().version == kBoardVersion; }

  BoardHeader& header() const { return *reinterpret_cast<BoardHeader*>(base_); }
  Tally& tally(std::uint32_t slot) const {
    return reinterpret_cast<Tally*>(base_ + sizeof(BoardHeader))[slot];
  }
  const Uses& uses() const { return uses_; }

 private:
  static std::uint64_t use_room(std::uint64_t max_bytes) {
    return std::min<std::uint64_t>(max_bytes / 32, 1 << 30);
  }

  char* base_;
  Uses uses_;
};

}  // namespace unilog::shm
