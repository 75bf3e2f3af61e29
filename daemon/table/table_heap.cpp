#include "daemon/table/table_heap.hpp"

#include <cstring>

namespace unilog::daemon {
namespace {

constexpr unsigned kSizeShift = 56;  // a block's offset word also holds the logarithm of its size

// In smallest blocks. This is the size of a huge page, and no block is aligned further.
constexpr std::uint64_t kLargeBlock = 32;

std::uint64_t aligned(std::uint64_t offset, std::uint64_t to) { return (offset + to - 1) / to * to; }

}  // namespace

TableHeap::TableHeap(TableSpace& space, shm::TableView& table, const TableTuning& tuning,
                     std::uint64_t published)
    : space_(space),
      table_(table),
      tuning_(tuning),
      unit_shift_(static_cast<unsigned>(std::countr_zero(tuning.smallest_block))),
      version_(published + 1),
      end_(aligned(sizeof(shm::TableHeader), tuning.smallest_block)) {
  blocks_.reserve(shm::TableHeader::kBlocks);
  const std::uint64_t count =
      std::min<std::uint64_t>(table.header().blocks.load(), shm::TableHeader::kBlocks);
  for (std::uint64_t i = 0; i < count; ++i) {
    const std::uint64_t word = table.header().block[i].offset.load();
    const std::uint64_t offset = word % shm::kMaxTableBytes;
    const std::uint64_t size = std::uint64_t{1} << (word >> kSizeShift) % 64;
    if (offset < end_ || offset % tuning.smallest_block != 0 || size < tuning.smallest_block ||
        size > shm::kMaxTableBytes - offset)
      throw shm::Damaged("its shared table has an impossible block");
    Block& block = add_block(offset, size);
    block.backed = true;
    block.opened = shared(block).opened.load();
    block.retired = shared(block).retired.load();
    block.used = std::min(size, shared(block).used.load());
    taken_bytes_ += size;
    if (block.opened <= published && block.retired > published) {
      space.back(offset, size);
      shared(block).retired.store(block.retired = shm::kForever);
      block.state = State::records;
      if (block.used == 0) retire(block);
      continue;
    }
    // Readers of the published index may still pass through a block that was opened after it.
    if (block.opened > published) {
      shared(block).retired.store(block.retired = version_);
      shared(block).opened.store(block.opened = version_);
    }
    block.state = State::retired;
    retired_bytes_ += size;
  }
}

std::vector<TableHeap::Span> TableHeap::records() const {
  std::vector<Span> spans;
  for (const Block& block : blocks_) {
    if (block.state == State::records) spans.push_back({block.offset, block.offset + block.used});
  }
  return spans;
}

void TableHeap::seal() {
  if (open_ != nullptr) shared(*open_).used.release(open_->used);
  ++version_;
}

TableHeap::Block& TableHeap::add_block(std::uint64_t offset, std::uint64_t size) {
  end_ = offset + size;
  block_of_.resize(offset >> unit_shift_);
  block_of_.resize(end_ >> unit_shift_, static_cast<std::uint16_t>(blocks_.size()));
  return blocks_.emplace_back(Block{offset, size});
}

// A block keeps its place in the file for ever, and serves again when one of its size is needed.
TableHeap::Block& TableHeap::open_block(std::uint64_t size, State state) try {
  Block* found = nullptr;
  for (Block& block : blocks_) {
    const bool fits =
        block.size == size || (block.size > size && blocks_.size() == shm::TableHeader::kBlocks);
    if (block.state == State::free && fits && (found == nullptr || (block.backed && !found->backed)))
      found = &block;
  }
  if (found == nullptr) {
    const std::uint64_t offset = aligned(end_, std::min(size, kLargeBlock * tuning_.smallest_block));
    if (blocks_.size() == shm::TableHeader::kBlocks || offset + size > shm::kMaxTableBytes)
      throw std::length_error("it has reached the largest size; remove keys, or set --max-bytes");
    found = &add_block(offset, size);
    shared(*found).offset.store(std::uint64_t{static_cast<unsigned>(std::countr_zero(size))} << kSizeShift |
                                offset);
    table_.header().blocks.store(blocks_.size());
  }
  Block& block = *found;
  space_.back(block.offset, block.size);
  table_.header().extent.store(std::max(table_.header().extent.load(), block.offset + block.size));
  char* const bytes = table_.at(block.offset, block.size);
  if (std::exchange(block.backed, true) && state == State::index) {
    shm::step();
    std::memset(bytes, 0, block.size);
  }
  block = {block.offset, block.size, 0, 0, version_, shm::kForever, state, true};
  shared(block).used.store(0);
  shared(block).opened.store(version_);
  shared(block).retired.store(shm::kForever);
  return block;
} catch (const std::exception& error) {
  throw TableFailure(error.what());
}

std::uint64_t TableHeap::allocate_index(std::uint64_t bytes) {
  return open_block(std::max(bytes, tuning_.smallest_block), State::index).offset;
}

void TableHeap::close_block() {
  Block* const block = std::exchange(open_, nullptr);
  if (block == nullptr) return;
  shared(*block).used.release(block->used);
  if (block->live == 0) retire(*block);
}

// The last of the memory is taken in small steps, so that records can still be moved and deletes free some.
std::uint64_t TableHeap::usual_block() const {
  const std::uint64_t smallest = tuning_.smallest_block;
  const std::uint64_t size =
      std::max({smallest, std::min(std::bit_floor(live_bytes_), kLargeBlock * smallest),
                std::bit_floor(live_bytes_ / 128)});
  if (space_.has_room(size) || blocks_.size() > shm::TableHeader::kBlocks / 2) return size;
  return std::min(size, std::max(4 * smallest, size / 16));
}

std::uint64_t TableHeap::take_fresh(std::uint64_t bytes) {
  if (open_ == nullptr || open_->used + bytes > open_->size) {
    close_block();
    const std::uint64_t for_record =
        std::bit_ceil(bytes > kLargeBlock * tuning_.smallest_block ? bytes : 4 * bytes);
    open_ = &open_block(std::max(usual_block(), for_record), State::records);
    taken_bytes_ += open_->size;
  }
  return open_->offset + std::exchange(open_->used, open_->used + bytes);
}

std::optional<std::uint64_t> TableHeap::pin_within(std::uint64_t from, std::uint64_t to) const {
  const auto pin = std::lower_bound(pinned_.begin(), pinned_.end(), from);
  return pin != pinned_.end() && *pin < to ? std::optional{*pin} : std::nullopt;
}

bool TableHeap::hold_if_pinned(const Hole& hole) {
  const shm::RecordHead& head = table_.head(hole.offset);
  const auto pin = pin_within(head.born.load(), head.died.load());
  if (pin) held_[*pin].push_back(hole);
  return pin.has_value();
}

void TableHeap::retire(Block& block) {
  if (block.state == State::index) taken_bytes_ += block.size;
  live_bytes_ -= std::exchange(block.live, 0);
  retired_bytes_ += block.size;
  retired_since_sweep_ += block.size;
  block.state = State::retired;
  shared(block).retired.store(block.retired = version_);
}

void TableHeap::retire_records() {
  close_block();
  for (Block& block : blocks_) {
    if (block.state == State::records || block.state == State::emptying) retire(block);
  }
  forget_stale_holes();
}

// Holes of a class that is no longer asked for would otherwise stay listed for ever.
void TableHeap::forget_stale_holes() {
  retired_since_sweep_ = 0;
  const auto is_stale = [this](const Hole& hole) { return stale(hole); };
  for (HoleQueue& holes : holes_) holes.erase_if(is_stale);
  for (auto& [pin, holes] : held_) std::erase_if(holes, is_stale);
}

void TableHeap::move_horizon(std::uint64_t intact, std::vector<std::uint64_t> pinned) {
  intact_ = intact;
  pinned_ = std::move(pinned);
  std::erase_if(held_, [&](const auto& held) {
    if (std::binary_search(pinned_.begin(), pinned_.end(), held.first)) return false;
    for (const Hole& hole : held.second) {
      if (!stale(hole))
        holes_[shm::Shape{table_.head(hole.offset).shape.load()}.size_class()].push_front(hole);
    }
    return true;
  });
  for (auto block = blocks_.begin(); retired_bytes_ > 0 && block != blocks_.end(); ++block) {
    if (block->state != State::retired || block->retired > intact ||
        pin_within(block->opened, block->retired))
      continue;
    block->state = State::free;
    block->freed = Clock::now();
    retired_bytes_ -= block->size;
    taken_bytes_ -= block->size;
  }
  if (retired_since_sweep_ > taken_bytes_ / 2 + tuning_.slack_bytes) forget_stale_holes();
}

std::optional<TableHeap::Span> TableHeap::block_to_empty(bool idle) {
  if (idle && open_ != nullptr && open_->size > tuning_.smallest_block &&
      (open_->live < open_->used / 2 || live_bytes_ < open_->size / 16))
    close_block();
  // The end of a block that a large record did not fit is no waste that moving could mend.
  const auto waste_of = [](const Block& block) {
    return (block.used < block.size / 2 ? block.size : block.used) - block.live;
  };
  const auto share_of = [&](const Block& block) {
    return static_cast<double>(waste_of(block)) / static_cast<double>(block.size);
  };
  Block* worst = nullptr;
  std::uint64_t waste = 0;
  for (Block& block : blocks_) {
    if (block.state != State::records || &block == open_) continue;
    waste += waste_of(block);
    if (worst == nullptr || share_of(block) > share_of(*worst)) worst = &block;
  }
  // What a pin holds cannot be won back yet.
  const std::uint64_t borne = std::max(idle ? 2 * tuning_.smallest_block : tuning_.slack_bytes,
                                       pinned_.empty() ? live_bytes_ / 8 : live_bytes_ + tuning_.slack_bytes);
  if (worst == nullptr || waste <= borne) return std::nullopt;
  worst->state = State::emptying;
  return Span{worst->offset, worst->offset + worst->used};
}

// A lookup in a pinned version touches its index before it learns that the version is no longer intact.
void TableHeap::give_back(Clock::time_point freed_by, std::uint64_t oldest_reader) {
  for (const std::uint64_t mark : space_.marks()) {
    if (mark == shm::pin_mark(mark / 2, true)) oldest_reader = std::min(oldest_reader, mark / 2);
  }
  for (Block& block : blocks_) {
    if (block.state != State::free || !block.backed || block.freed > freed_by ||
        block.retired > oldest_reader)
      continue;
    space_.release(block.offset, block.size);
    block.backed = false;
  }
}

}  // namespace unilog::daemon
