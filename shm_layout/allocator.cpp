#include "shm_layout/allocator.hpp"

#include <algorithm>

#include "shm_layout/backing.hpp"

namespace unilog::shm {

Allocator::Allocator(const Log& log, Seat seat) : log_(log), seat_(seat), lazy_(log.lazy()) {
  chain_.reserve(log.geometry().max_invocation / capacity() + 2);
}

bool Allocator::take_unbacked(std::uint32_t chunk) {
  Word& owner = log_.owner(chunk);
  if (lacks_memory_ || !owner.cas(0, owner_word(seat_) | kUnbacked)) return false;
  lacks_memory_ = !back_memory(log_.at(log_.chunk_offset(chunk)), log_.geometry().chunk_bytes);
  owner.store(lacks_memory_ ? 0 : owner_word(seat_));
  // The keeper then frees all that it can, so that the backed chunks circulate even if this caller does not
  // wait.
  if (lacks_memory_) log_.header().room.arm();
  return !lacks_memory_;
}

// One sweep of the pool, then the slot's reserve. A starved client can lose every race in the pool, but
// nobody else takes its reserve.
std::uint32_t Allocator::take_chunk() {
  const Geometry& geometry = log_.geometry();
  lacks_memory_ = false;
  const auto take = [&](std::uint32_t chunk) {
    // An owned word is above every floor. ABA is harmless: a word at or below the floor always means free.
    // The floor is read anew for each chunk: after a pause, an old one would make them all look busy.
    const std::uint64_t word = log_.owner(chunk).load();
    if (word > log_.header().floor.load()) return false;
    if (!(word == 0 && lazy_ ? take_unbacked(chunk) : log_.owner(chunk).cas(word, owner_word(seat_))))
      return false;
    fence_before_reuse();
    return true;
  };
  const std::uint32_t pool = geometry.chunks - geometry.slots;
  const std::uint64_t start = log_.header().next_chunk.get() % pool;
  for (std::uint32_t i = 0; i < pool; ++i) {
    const auto index = static_cast<std::uint32_t>((start + i) % pool);
    if (take(geometry.slots + index)) {
      log_.header().next_chunk.set(index + 1);
      return geometry.slots + index;
    }
  }
  return take(seat_.slot) ? seat_.slot : kNone;
}

void Allocator::open(std::uint32_t chunk) {
  open_ = chunk;
  cursor_ = chunk == kNone ? 0 : log_.chunk_offset(chunk);
  end_ = chunk == kNone ? 0 : cursor_ + capacity();
}

// A chunk that holds no node is handed back with the floor, since 0 would hide that it is backed.
void Allocator::retire_open() {
  if (open_ != kNone) log_.owner(open_).store(free_from_ != 0 ? free_from_ : log_.header().floor.load());
}

std::uint64_t Allocator::write_beyond(std::string_view entry) {
  // A node that fits a chunk gets a new one. Only larger nodes are chained.
  if (entry.size() <= capacity() || cursor_ == end_) {
    retire_open();
    open(take_chunk());
    if (open_ == kNone) return 0;
  }
  return entry.size() <= capacity() ? write(entry) : write_chain(entry);
}

std::uint64_t Allocator::write_chain(std::string_view entry) {
  for (std::uint64_t room = end_ - cursor_; room < entry.size(); room += capacity()) {
    const std::uint32_t chunk = take_chunk();
    if (chunk == kNone) {
      abandon();
      return 0;
    }
    chain_.push_back(chunk);
  }
  EntryHeader header = EntryHeader::at(entry.data());
  header.flags |= EntryHeader::kChained;
  copy_bytes(log_.at(cursor_), &header, sizeof header);
  entry.remove_prefix(sizeof header);

  std::uint64_t at = cursor_ + sizeof header;
  std::uint64_t end = end_;
  for (const std::uint32_t chunk : chain_) {
    copy_bytes(log_.at(at), entry.data(), end - at);
    entry.remove_prefix(end - at);
    at = log_.chunk_offset(chunk);
    copy_bytes(log_.at(end), &at, kLinkBytes);
    end = at + capacity();
  }
  copy_bytes(log_.at(at), entry.data(), entry.size());
  next_cursor_ = at + entry.size();
  return cursor_;
}

void Allocator::close_chain() {
  for (const std::uint32_t chunk : chain_) {
    retire_open();
    open(chunk);
  }
  chain_.clear();
}

void Allocator::abandon() {
  for (const std::uint32_t chunk : chain_) log_.owner(chunk).store(log_.header().floor.load());
  chain_.clear();
}

void Allocator::start_afresh() {
  chain_.clear();
  open(kNone);
}

}  // namespace unilog::shm
