#include "shm_layout/reader.hpp"

#include <algorithm>

#include "shm_layout/allocator.hpp"

namespace unilog::shm {
namespace {

// A run ends once it is this long, so that it is still in the cache when it is applied.
constexpr std::size_t kEnoughBytes = 16 * 1024;

constexpr std::size_t kLongestPrefetch = 2048;
constexpr std::uint32_t kAhead = 3;  // nodes

}  // namespace

void Reader::reserve(std::size_t size) {
  capacity_ = std::max({size, 2 * capacity_, kEnoughBytes});
  auto larger = std::make_unique_for_overwrite<char[]>(capacity_);
  std::copy_n(buffer_.get(), used_, larger.get());
  buffer_ = std::move(larger);
}

// Up to the link at the end of the chunk.
std::uint64_t Reader::room_at(std::uint64_t offset) const {
  const std::uint64_t chunk_bytes = log_.geometry().chunk_bytes;
  return chunk_bytes - kLinkBytes - (offset - log_.chunk_offset(0)) % chunk_bytes;
}

bool Reader::copy_chain(std::uint64_t from, std::uint64_t offset, std::size_t skip, std::size_t size,
                        char* to) const {
  for (std::uint64_t room = room_at(offset);; room = log_.geometry().chunk_bytes - kLinkBytes) {
    if (offset > kMaxSegmentBytes || room > kMaxSegmentBytes || !log_.holds(offset, room + kLinkBytes) ||
        passed(from))
      return false;
    const std::size_t skipped = std::min<std::size_t>(skip, room);
    const std::size_t part = std::min<std::size_t>(size, room - skipped);
    copy_bytes(to, log_.at(offset + skipped), part);
    skip -= skipped;
    to += part;
    size -= part;
    if (size == 0) return true;
    copy_bytes(&offset, log_.at(offset + room), kLinkBytes);
  }
}

bool Reader::copy_part(std::uint64_t position, std::size_t skip, std::size_t size, char* to) const {
  const std::uint64_t offset = log_.node_offset(log_.cell(position));
  const bool copied = log_.holds(offset, sizeof(EntryHeader)) && copy_chain(position, offset, skip, size, to);
  if (passed(position)) return false;
  if (!copied) throw Damaged("entry " + std::to_string(position) + " has an impossible offset or size");
  return true;
}

inline bool Reader::copy_node(std::uint64_t from, std::uint64_t offset) {
  EntryHeader header;
  if (!log_.holds(offset, sizeof header)) return false;
  copy_bytes(&header, log_.at(offset), sizeof header);
  if (header.size > log_.geometry().max_invocation) return false;
  const std::size_t size = header.padded_size();
  if (used_ + size > capacity_) reserve(used_ + size);
  char* const to = buffer_.get() + used_;
  if ((header.flags & EntryHeader::kChained) != 0) {
    header.flags ^= EntryHeader::kChained;
    if (!copy_chain(from, offset, 0, size, to)) return false;
  } else {
    if (!log_.holds(offset, size)) return false;
    if (offset % kSmallestPage + size > kSmallestPage && passed(from)) return false;
    copy_node_bytes(to, log_.at(offset), size);
    if (header.slot != own_) likely_ = offset + size;
  }
  std::memcpy(to, &header, sizeof header);  // the one that was checked
  used_ += size;
  return true;
}

std::optional<Run> Reader::read(std::uint64_t from, std::uint64_t to) {
  if (passed(from)) return std::nullopt;
  const auto wanted = static_cast<std::uint32_t>(std::min<std::uint64_t>(to - from, kLongestRun));
  std::uint64_t offsets[kLongestRun];
  for (std::uint32_t i = 0; i < wanted; ++i) {
    const std::uint64_t cell = log_.cell(from + i);
    const bool current = log_.decided(from + i, cell) && !log_.overwritten(from + i, cell);
    offsets[i] = current ? log_.node_offset(cell) : 0;
    __builtin_prefetch(log_.at(offsets[i]));
    __builtin_prefetch(log_.at(offsets[i]) + 56);
  }
  used_ = 0;
  std::uint32_t count = 0;
  for (; count < wanted && used_ < kEnoughBytes; ++count) {
    const std::size_t before = used_;
    if (!copy_node(from, offsets[count])) break;
    if ((EntryHeader::at(buffer_.get() + before).flags & EntryHeader::kPooled) != 0) [[unlikely]] {
      if (count == 0) {
        count = 1;
      } else {
        used_ = before;
      }
      break;
    }
    // A long node is likely to have long neighbours, of which only the start has been asked for.
    const std::size_t size = std::min(used_ - before, kLongestPrefetch);
    for (std::size_t at = kLine; size > 2 * kLine && at < size + kLine && count + kAhead < wanted;
         at += kLine) {
      __builtin_prefetch(log_.at(offsets[count + kAhead]) + at);
    }
  }

  fence_after_copy();
  if (log_.header().floor.load() > from && (count == 0 || !planted(Bug::no_validation))) return std::nullopt;
  if (count == 0) throw Damaged("entry " + std::to_string(from) + " has an impossible offset or size");
  return Run{{buffer_.get(), used_}, count};
}

}  // namespace unilog::shm
