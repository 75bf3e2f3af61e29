// One process's view of a segment, and the consensus on each position of the log.
//
// Invariants, with n slots and R cells:
//  1. Position p is decided by one CAS on cell p mod R, and only after p - 1 is. The tail is the first
//     undecided position. A cell counts its decisions, so a late CAS fails.
//  2. A node is complete before it is proposed, and does not change until the floor has passed it.
//  3. floor <= tail <= floor + R, and both only grow.
//  4. If p is decided, or the floor is at p, then p - 1 is settled: an announcement that it fulfilled says
//     so. Hence a node that is still pending after p - 1 was settled stands at no position below p.
//  5. An announcement is never withdrawn. Its owner writes it; anybody marks it done.
//
// Any process may scribble on the segment, so the view keeps its own copy of the geometry and checks each
// offset before it follows it.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "shm_layout/entry.hpp"
#include "shm_layout/layout.hpp"

namespace unilog::shm {

// The segment is of another format version.
struct WrongVersion : std::runtime_error {
  using std::runtime_error::runtime_error;
};

class Log {
 public:
  // Lays out a log whose first position is `start` in zeroed memory of at least `geometry.bytes()`. If it is
  // `lazy`, only the first `bytes_to_back` need have memory behind them.
  static void format(void* base, const Geometry& geometry, std::uint64_t object_id, std::uint64_t start,
                     std::int64_t clock_offset, bool lazy = false);
  static std::uint64_t bytes_to_back(const Geometry& geometry, std::uint64_t start);

  // Throws Damaged or WrongVersion.
  Log(void* base, std::uint64_t size);

  const Geometry& geometry() const { return geometry_; }
  Header& header() const { return *reinterpret_cast<Header*>(base_); }
  Slot& slot(std::uint32_t index) const { return slots_[index]; }
  Word& announce(std::uint32_t slot) const { return announce_[slot]; }
  Word& owner(std::uint32_t chunk) const { return owners_[chunk]; }
  char* at(std::uint64_t offset) const { return base_ + offset; }
  std::uint64_t chunk_offset(std::uint32_t chunk) const {
    return chunks_begin_ + std::uint64_t{chunk} * geometry_.chunk_bytes;
  }
  // Whether `size` bytes at `offset` lie among the chunks.
  bool holds(std::uint64_t offset, std::uint64_t size) const {
    return offset >= chunks_begin_ && offset + size <= chunks_end_;
  }

  // Whether parts of the segment may have no memory behind them. See backing.hpp.
  bool lazy() const { return header().backed.load() != 0; }
  // Backs the cells that an append which starts at `tail` needs. Returns the tail below which appends may
  // start, which is above `tail` unless shared memory is full.
  std::uint64_t back_cells(std::uint64_t tail) const;

  std::string notice() const;
  void set_notice(std::string_view text) const;

  // A cell is  decisions so far | announced | node offset / 8.  The offset takes only the bits that this
  // segment needs, so the count does not wrap before position 2^58.
  std::uint64_t cell(std::uint64_t position) const { return cell_at(position).load(); }
  const Word& cell_word(std::uint64_t position) const { return cell_at(position); }
  bool decided(std::uint64_t position, std::uint64_t cell) const { return laps(cell) > lap(position); }
  bool overwritten(std::uint64_t position, std::uint64_t cell) const {
    return laps(cell) > lap(position) + 1;
  }
  std::uint64_t node_offset(std::uint64_t word) const { return (word & (announced_bit_ - 1)) * 8; }

  // An announce word is  1 | ticket | node offset / 8  while pending, and then the position that the node
  // took.
  static constexpr std::uint64_t kPending = std::uint64_t{1} << 63;
  std::uint64_t announcement(std::uint64_t ticket, std::uint64_t offset) const {
    return kPending | (planted(Bug::no_ticket) ? 0 : ticket * announced_bit_) | offset / 8;
  }

  // A position that was the tail at some instant of this call. Everything below `from` must be decided.
  // A doubling and then a binary search: at most 120 loads, however fast the tail moves.
  std::uint64_t find_tail(std::uint64_t from) const {
    return decided(from, cell(from)) ? search_tail(from + 1) : from;
  }
  std::uint64_t tail() const { return find_tail(header().floor.load()); }

  // Establishes invariant 4 for a decided position. Here and below, `own` is the caller's slot, in which it
  // shows an epoch while it reads a node. The keeper needs none.
  void settle(std::uint64_t position, Slot* own = nullptr) const {
    const std::uint64_t word = cell(position);
    if ((word & announced_bit_) != 0 && !overwritten(position, word))
      mark_done(position, node_offset(word), own);
  }

  // Before a proposal at `position`: settles the one before, and returns the pending announcement of the slot
  // whose turn it is, or 0. Whoever gets one must propose it in place of its own node.
  std::uint64_t prepare(std::uint64_t position, Slot* own = nullptr) const {
    if (position > 0 && !planted(Bug::no_settle)) settle(position - 1, own);
    if (planted(Bug::no_helping)) return 0;
    const std::uint64_t word = announce(static_cast<std::uint32_t>(position % geometry_.slots)).load();
    return (word & kPending) != 0 ? word : 0;
  }

  void prefetch_cell(std::uint64_t position) const { prefetch_to_write(&cell_at(position)); }

  // The consensus. `undecided` is the word that was read from the cell. True if this proposal won.
  bool propose(std::uint64_t position, std::uint64_t undecided, std::uint64_t offset, bool announced) const {
    return cell_at(position).cas(
        undecided, (lap(position) + 1) << lap_shift_ | (announced ? announced_bit_ : 0) | offset / 8);
  }

  // Proposes until the announcement `pending` of `slot` is done, which takes at most n + 2 rounds. Returns
  // how many nodes of other slots it placed on the way.
  std::uint32_t finish(std::uint32_t slot, std::uint64_t pending, Slot* own = nullptr) const;

 private:
  Word& cell_at(std::uint64_t position) const { return cells_[position & (geometry_.cells - 1)]; }
  std::uint64_t lap(std::uint64_t position) const { return position >> ring_shift_; }
  std::uint64_t laps(std::uint64_t cell) const { return cell >> lap_shift_; }
  std::uint64_t search_tail(std::uint64_t from) const;
  std::optional<EntryHeader> peek_node(std::uint64_t position, std::uint64_t offset, Slot* own) const;
  void mark_done(std::uint64_t position, std::uint64_t offset, Slot* own) const;

  char* base_;
  Geometry geometry_;
  Slot* slots_;
  Word* announce_;
  Word* owners_;
  Word* cells_;
  std::uint64_t chunks_begin_;
  std::uint64_t chunks_end_;
  std::uint64_t announced_bit_;
  unsigned ring_shift_;
  unsigned lap_shift_;
};

}  // namespace unilog::shm
