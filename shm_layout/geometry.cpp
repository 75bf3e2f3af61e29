#include "shm_layout/geometry.hpp"

#include <algorithm>
#include <bit>

#include "shm_layout/layout.hpp"

namespace unilog::shm {
namespace {

constexpr std::uint64_t whole_lines(std::uint64_t bytes) { return (bytes + kLine - 1) / kLine * kLine; }

constexpr std::uint32_t kSmallestChunk = 512;

}  // namespace

std::optional<Geometry> Geometry::fit(std::uint64_t bytes, std::uint32_t max_clients) {
  if (bytes > kMaxSegmentBytes || max_clients == 0 || max_clients > kMaxClients) return std::nullopt;
  Geometry geometry;
  geometry.slots = max_clients + 1;
  geometry.cells = static_cast<std::uint32_t>(std::bit_floor(bytes / 64));
  // With a reserve and an open chunk for every slot, half of the chunks still circulate. The number does not
  // grow with the log, which keeps the allocator's sweep within the step bound.
  geometry.chunks =
      std::max(4 * geometry.slots, static_cast<std::uint32_t>(std::min<std::uint64_t>(1024, bytes / 2048)));
  if (geometry.chunks_offset() >= bytes) return std::nullopt;
  geometry.chunk_bytes =
      static_cast<std::uint32_t>((bytes - geometry.chunks_offset()) / geometry.chunks / kLine * kLine);
  geometry.max_invocation = static_cast<std::uint32_t>(std::min(kLargestInvocation, bytes / 16 + 1024));
  if (geometry.chunk_bytes < kSmallestChunk || !geometry.valid()) return std::nullopt;
  return geometry;
}

bool Geometry::valid() const {
  return slots >= 1 && slots <= kMaxClients + 1 && std::has_single_bit(cells) && cells > slots &&
         chunks > slots && chunks <= 8 * (kMaxClients + 1) && chunk_bytes >= 24 && chunk_bytes % 8 == 0 &&
         max_invocation <= kLargestInvocation && bytes() <= kMaxSegmentBytes;
}

std::uint64_t Geometry::slots_offset() const { return sizeof(Header); }
std::uint64_t Geometry::announce_offset() const { return slots_offset() + slots * sizeof(Slot); }
std::uint64_t Geometry::owners_offset() const {
  return announce_offset() + whole_lines(slots * sizeof(Word));
}
std::uint64_t Geometry::cells_offset() const { return owners_offset() + whole_lines(chunks * sizeof(Word)); }
std::uint64_t Geometry::chunks_offset() const { return cells_offset() + whole_lines(cells * sizeof(Word)); }
std::uint64_t Geometry::bytes() const { return chunks_offset() + std::uint64_t{chunks} * chunk_bytes; }

}  // namespace unilog::shm
