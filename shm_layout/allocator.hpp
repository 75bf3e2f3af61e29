// A client's memory for nodes: it bump-allocates in chunks that it owns.
//
// Invariants:
//  1. A chunk's owner word is either  owned | slot | generation,  or the floor from which the chunk is free.
//     Taking a chunk is one CAS on that word, so a client that dies has leaked nothing.
//  2. An owned chunk is written by its owner alone, however long the owner pauses. Only the owner, or whoever
//     has proof of the owner's death, retires it.
//  3. A chunk is retired with a floor above the position of every node in it.
//  4. In a lazily backed segment, a chunk whose word is 0 may have no memory behind it. Its taker adds the
//  flag kUnbacked to the word until it has.
//
// The last 8 bytes of a chunk hold the offset at which a chained node continues.
#pragma once

#include <algorithm>
#include <cstdint>
#include <string_view>
#include <vector>

#include "shm_layout/log.hpp"
#include "shm_layout/slots.hpp"

namespace unilog::shm {

inline constexpr std::uint64_t kOwned = std::uint64_t{1} << 63;
inline constexpr std::uint64_t kUnbacked = std::uint64_t{1} << 62;
inline constexpr std::uint64_t kLinkBytes = 8;

inline std::uint64_t owner_word(Seat seat) { return kOwned | seat.generation << 16 | seat.slot; }

class Allocator {
 public:
  Allocator(const Log& log, Seat seat);

  // Copies a padded entry into the segment and returns its offset, or 0 if there is no room. One of `placed`,
  // `abandon` and `start_afresh` must follow.
  std::uint64_t write(std::string_view entry) {
    if (entry.size() > end_ - cursor_) return write_beyond(entry);
    // The CAS waits for these stores. Readers watch the first line, and so have taken it since the last time.
    prefetch_to_write(log_.at(cursor_));
    prefetch_to_write(log_.at(std::min(cursor_ + 256, end_)));
    copy_node_bytes(log_.at(cursor_), entry.data(), entry.size());
    next_cursor_ = cursor_ + entry.size();
    return cursor_;
  }

  void placed(std::uint64_t position) {
    free_from_ = position + 1;
    if (!chain_.empty()) close_chain();
    cursor_ = next_cursor_;
  }

  // The node was never proposed with success, and never announced.
  void abandon();

  // The node's fate is unknown. Its chunks stay as they are, and owned, until the slot is vacated.
  void start_afresh();

  // Whether the last sweep met a free chunk for which there was no memory.
  bool lacks_memory() const { return lacks_memory_; }

 private:
  static constexpr std::uint32_t kNone = UINT32_MAX;

  std::uint64_t write_beyond(std::string_view entry);
  std::uint64_t write_chain(std::string_view entry);
  std::uint32_t take_chunk();
  bool take_unbacked(std::uint32_t chunk);
  void open(std::uint32_t chunk);
  void retire_open();
  void close_chain();
  std::uint64_t capacity() const { return log_.geometry().chunk_bytes - kLinkBytes; }

  const Log& log_;
  Seat seat_;
  std::uint32_t open_ = kNone;
  std::uint64_t cursor_ = 0;
  std::uint64_t end_ = 0;
  std::uint64_t next_cursor_ = 0;
  std::uint64_t free_from_ = 0;
  std::vector<std::uint32_t> chain_;  // the further chunks of the node being placed
  bool lazy_;
  bool lacks_memory_ = false;
};

}  // namespace unilog::shm
