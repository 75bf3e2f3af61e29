// The memory of a shared table, as its keeper hands it out. See shm_layout/table_layout.hpp for the
// invariants.
//
// A new record takes the place of a discarded one of its class, or else the next bytes of the open block.
// Places that nothing takes, as when the sizes of values drift, are won back by moving the other records out
// of their block. The size of a block is a power of two that grows with the table, so there are never many.
#pragma once

#include <chrono>
#include <map>
#include <memory>
#include <new>
#include <utility>

#include "daemon/table/hole_queue.hpp"
#include "daemon/table/table_space.hpp"

namespace unilog::daemon {

// The table cannot grow. No type's method takes this for an exception of its own, so it ends the keeper.
class TableFailure : public std::bad_alloc {
 public:
  explicit TableFailure(const std::string& cause)
      : cause_(std::make_shared<std::string>("its table cannot grow: " + cause)) {}
  const char* what() const noexcept override { return cause_->c_str(); }

 private:
  std::shared_ptr<const std::string> cause_;  // so that a copy cannot throw
};

class TableHeap {
 public:
  using Clock = std::chrono::steady_clock;

  struct Span {
    std::uint64_t begin;
    std::uint64_t end;
  };

  // Takes over the blocks of the published version, and retires its index. The caller then goes through
  // `records`, and calls `count` for each record and `discard` for each that is dead.
  TableHeap(TableSpace& space, shm::TableView& table, const TableTuning& tuning, std::uint64_t published);
  std::vector<Span> records() const;
  void count(std::uint64_t offset, shm::Shape shape);

  std::uint64_t version() const { return version_; }  // the one being written
  // Ends that version.
  void seal();

  // A record that is born in this version, has this shape, and is dead until the caller has filled it. These
  // two can move the mapping, and throw TableFailure.
  std::uint64_t allocate(shm::Shape shape);
  // Zeroed.
  std::uint64_t allocate_index(std::uint64_t bytes);

  // No lookup in `version` or a later one can reach the record.
  void discard(std::uint64_t offset, shm::Shape shape, std::uint64_t version);
  void retire_index(std::uint64_t offset) { retire(block_at(offset)); }
  void retire_records();

  // From now on it may use what no lookup in `intact` can reach and none of the pinned versions has.
  void move_horizon(std::uint64_t intact, std::vector<std::uint64_t> pinned);
  bool waits_for_pins() const { return !held_.empty() || retired_bytes_ > 0; }

  // A block whose records should now be moved, if there is too much waste. It is retired with its last
  // record.
  std::optional<Span> block_to_empty(bool idle);
  bool being_emptied(std::uint64_t offset) { return block_at(offset).state == State::emptying; }

  // Releases the blocks that have been free since `freed_by`, and were retired by `oldest_reader`'s version.
  void give_back(Clock::time_point freed_by, std::uint64_t oldest_reader);

  std::uint64_t live_bytes() const { return live_bytes_; }
  std::uint64_t retired_bytes() const { return retired_bytes_; }
  std::uint64_t waste_bytes() const { return taken_bytes_ - live_bytes_; }

 private:
  enum class State : std::uint8_t { free, records, emptying, index, retired };

  struct Block {
    std::uint64_t offset = 0;
    std::uint64_t size = 0;
    std::uint64_t used = 0;
    std::uint64_t live = 0;  // bytes that have not been discarded
    std::uint64_t opened = 0;
    std::uint64_t retired = 0;
    State state = State::free;
    bool backed = false;
    Clock::time_point freed;
  };

  static constexpr std::size_t kClasses = 1024;
  static constexpr std::size_t kHolesAhead = 6;

  Block& block_at(std::uint64_t offset) { return blocks_[block_of_[offset >> unit_shift_]]; }
  shm::Block& shared(const Block& block) const { return table_.header().block[&block - blocks_.data()]; }
  bool stale(const Hole& hole);
  std::optional<std::uint64_t> pin_within(std::uint64_t from, std::uint64_t to) const;
  bool hold_if_pinned(const Hole& hole);
  std::uint64_t take_hole(shm::Shape shape);
  std::uint64_t take_fresh(std::uint64_t bytes);
  std::uint64_t usual_block() const;
  Block& open_block(std::uint64_t size, State state);
  Block& add_block(std::uint64_t offset, std::uint64_t size);
  void close_block();
  void retire(Block& block);
  void forget_stale_holes();

  TableSpace& space_;
  shm::TableView& table_;
  const TableTuning& tuning_;
  const unsigned unit_shift_;
  std::uint64_t version_;
  std::uint64_t intact_ = 0;
  std::vector<std::uint64_t> pinned_;

  std::vector<Block> blocks_;            // as in the header; they never move
  std::vector<std::uint16_t> block_of_;  // each unit of the file
  std::uint64_t end_;                    // of the last block
  Block* open_ = nullptr;
  std::uint64_t live_bytes_ = 0;
  std::uint64_t taken_bytes_ = 0;  // in blocks of records, retired ones too
  std::uint64_t retired_bytes_ = 0;
  std::uint64_t retired_since_sweep_ = 0;

  std::vector<HoleQueue> holes_{kClasses};           // by class, the oldest first
  std::map<std::uint64_t, std::vector<Hole>> held_;  // by the pin that holds them
};

inline void TableHeap::count(std::uint64_t offset, shm::Shape shape) {
  block_at(offset).live += shape.capacity();
  live_bytes_ += shape.capacity();
}

inline bool TableHeap::stale(const Hole& hole) {
  const Block& block = block_at(hole.offset);
  return block.state != State::records || block.opened > hole.version;
}

inline std::uint64_t TableHeap::take_hole(shm::Shape shape) {
  HoleQueue& holes = holes_[shape.size_class()];
  while (holes.size() > 0 && holes[0].version <= intact_) {
    const Hole hole = holes.pop_front();
    if (stale(hole) || (!pinned_.empty() && hold_if_pinned(hole))) continue;
    if (holes.size() > kHolesAhead) {
      const char* const later = table_.at(holes[kHolesAhead].offset, 0);
      const std::uint64_t size = std::min<std::uint64_t>(shape.size(), 8 * shm::kLine);
      for (std::uint64_t at = 0; at < size; at += shm::kLine) shm::prefetch_to_write(later + at);
      shm::prefetch_to_write(later + size - 1);
    }
    return hole.offset;
  }
  return 0;
}

inline std::uint64_t TableHeap::allocate(shm::Shape shape) {
  std::uint64_t offset = take_hole(shape);
  if (offset == 0) table_.head(offset = take_fresh(shape.capacity())).died.release(0);
  shm::RecordHead& head = table_.head(offset);
  head.born.release(version_);
  head.shape.release(shape.bits);
  count(offset, shape);
  return offset;
}

inline void TableHeap::discard(std::uint64_t offset, shm::Shape shape, std::uint64_t version) {
  Block& block = block_at(offset);
  block.live -= shape.capacity();
  live_bytes_ -= shape.capacity();
  if (block.live == 0 && &block != open_) return retire(block);
  if (block.state == State::records) holes_[shape.size_class()].push_back({offset, version});
}

}  // namespace unilog::daemon
