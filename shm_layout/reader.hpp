// Copies entries out of the segment. It writes nothing shared, so it works on a read-only mapping.
//
// The keeper does not wait for readers, and a node may be reused while it is being copied. So nothing in a
// copy is believed until the floor has been seen, afterwards, not to have passed it. The floor is also
// checked before anything that could lead to memory which is not backed.
#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <string_view>

#include "shm_layout/backing.hpp"
#include "shm_layout/log.hpp"

namespace unilog::shm {

// Consecutive entries, each padded, whose sizes have been checked.
struct Run {
  std::string_view bytes;
  std::uint32_t count = 0;
};

class Reader {
 public:
  static constexpr std::uint32_t kLongestRun = 64;

  explicit Reader(const Log& log) : log_(log) {}

  // At least one of the decided positions from `from` up to `to`; valid until the next call. A stub comes by
  // itself. Empty if the floor has passed `from`. Throws Damaged.
  std::optional<Run> read(std::uint64_t from, std::uint64_t to);

  // The start of a decided entry where it stands, as far as it is in one piece; or nothing. Nothing in it is
  // to be believed until `passed` has been false afterwards.
  std::string_view peek(std::uint64_t position) const {
    const std::uint64_t offset = log_.node_offset(log_.cell(position));
    if (!log_.holds(offset, sizeof(EntryHeader))) return {};
    step();
    const EntryHeader header = EntryHeader::at(log_.at(offset));
    const std::size_t size =
        (header.flags & EntryHeader::kChained) != 0 ? room_at(offset) : header.padded_size();
    if (offset % kSmallestPage + size > kSmallestPage && passed(position)) return {};
    return log_.holds(offset, size) ? std::string_view(log_.at(offset), size) : std::string_view{};
  }
  void prefetch(std::uint64_t position) const {
    __builtin_prefetch(log_.at(log_.node_offset(log_.cell(position))));
  }
  bool passed(std::uint64_t position) const {
    fence_after_copy();
    return log_.header().floor.load() > position && !planted(Bug::no_validation);
  }

  // Copies a part of a decided entry. False if the floor has passed it. Throws Damaged.
  bool copy_part(std::uint64_t position, std::size_t skip, std::size_t size, char* to) const;

  // Where the next node of another slot than `own` is likely to stand. A reader that fetches it along with
  // the next cell has one cache miss instead of two in a row.
  const char* likely_node() const { return log_.at(likely_); }
  void set_own_slot(std::uint32_t own) { own_ = own; }

 private:
  bool copy_node(std::uint64_t from, std::uint64_t offset);
  bool copy_chain(std::uint64_t from, std::uint64_t offset, std::size_t skip, std::size_t size,
                  char* to) const;
  std::uint64_t room_at(std::uint64_t offset) const;
  void reserve(std::size_t size);

  const Log& log_;
  std::unique_ptr<char[]> buffer_;
  std::size_t capacity_ = 0;
  std::size_t used_ = 0;
  std::uint64_t likely_ = 0;
  std::uint32_t own_ = UINT32_MAX;
};

}  // namespace unilog::shm
