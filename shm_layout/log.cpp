#include "shm_layout/log.hpp"

#include <algorithm>
#include <bit>
#include <memory>

#include "shm_layout/backing.hpp"

namespace unilog::shm {
namespace {

constexpr std::uint64_t kLongestStride = std::uint64_t{1} << 58;

// The backed cells double, but by no more than this at a time, which keeps the system call short.
constexpr std::uint64_t kMostSpareCells = 32 * 1024;

// Appends that start at or below `tail` move it by at most one for each slot, and a search for the tail reads
// up to twice as far.
std::uint64_t cells_needed(const Geometry& geometry, std::uint64_t tail) {
  return std::min<std::uint64_t>(geometry.cells, 2 * (tail + 1 + geometry.slots));
}

template <class T>
T* construct(char* at, std::size_t count) {
  std::uninitialized_value_construct_n(reinterpret_cast<T*>(at), count);
  return reinterpret_cast<T*>(at);
}

}  // namespace

std::uint64_t Log::bytes_to_back(const Geometry& geometry, std::uint64_t start) {
  return geometry.cells_offset() + cells_needed(geometry, start) * sizeof(Word);
}

void Log::format(void* base, const Geometry& geometry, std::uint64_t object_id, std::uint64_t start,
                 std::int64_t clock_offset, bool lazy) {
  char* const bytes = static_cast<char*>(base);
  Header& header = *construct<Header>(bytes, 1);
  header.magic = kMagic;
  header.version = kFormatVersion;
  header.object_id = object_id;
  header.clock_offset = clock_offset;
  header.geometry = geometry;
  header.slots = construct<Slot>(bytes + geometry.slots_offset(), geometry.slots);
  header.announce = construct<Word>(bytes + geometry.announce_offset(), geometry.slots);
  header.owners = construct<Word>(bytes + geometry.owners_offset(), geometry.chunks);
  header.cells = reinterpret_cast<Word*>(bytes + geometry.cells_offset());  // zero, and not to be touched
  header.chunks = bytes + geometry.chunks_offset();
  header.floor.store(start);
  header.durable.store(start);
  if (lazy) header.backed.store(cells_needed(geometry, start));

  const Log log(base, geometry.bytes());
  for (std::uint64_t position = std::max<std::uint64_t>(start, geometry.cells);
       position < start + geometry.cells; ++position) {
    log.cell_at(position).store(log.lap(position) << log.lap_shift_);
  }
}

Log::Log(void* base, std::uint64_t size) : base_(static_cast<char*>(base)) {
  if (size < sizeof(Header) || header().magic != kMagic) throw Damaged("it does not start with a header");
  if (header().version != kFormatVersion) {
    throw WrongVersion("the segment has format version " + std::to_string(header().version) +
                       ", and this program knows version " + std::to_string(kFormatVersion));
  }
  geometry_ = header().geometry;
  if (!geometry_.valid() || geometry_.bytes() > size) throw Damaged("its geometry does not fit its size");

  const auto follow = [this](const auto& link, std::uint64_t offset) {
    auto* const target = link.get();
    if (reinterpret_cast<char*>(target) != at(offset)) throw Damaged("a link in its header points astray");
    return target;
  };
  slots_ = follow(header().slots, geometry_.slots_offset());
  announce_ = follow(header().announce, geometry_.announce_offset());
  owners_ = follow(header().owners, geometry_.owners_offset());
  cells_ = follow(header().cells, geometry_.cells_offset());
  chunks_begin_ = static_cast<std::uint64_t>(follow(header().chunks, geometry_.chunks_offset()) - base_);
  chunks_end_ = geometry_.bytes();
  announced_bit_ = std::bit_ceil(chunks_end_ / 8);
  ring_shift_ = static_cast<unsigned>(std::countr_zero(geometry_.cells));
  lap_shift_ = static_cast<unsigned>(std::countr_zero(announced_bit_)) + 1;
}

std::uint64_t Log::back_cells(std::uint64_t tail) const {
  std::uint64_t backed = header().backed.load();
  if (backed == 0) return UINT64_MAX;
  if (const std::uint64_t needed = cells_needed(geometry_, tail); backed < needed) {
    const std::uint64_t wanted =
        std::min<std::uint64_t>(geometry_.cells, needed + std::min(needed, kMostSpareCells));
    if (!back_memory(cells_ + backed, (wanted - backed) * sizeof(Word))) return 0;
    // If another process came first, the word may say less than is backed. That only costs a system call.
    header().backed.cas(backed, wanted);
    backed = wanted;
  }
  return backed >= geometry_.cells ? UINT64_MAX : backed / 2 - geometry_.slots;
}

std::string Log::notice() const {
  char text[sizeof(Header::notice)];
  copy_bytes(text, header().notice, sizeof text);
  return {text, strnlen(text, sizeof text)};
}

void Log::set_notice(std::string_view text) const {
  char padded[sizeof(Header::notice)] = {};
  text.copy(padded, sizeof padded - 1);
  copy_bytes(header().notice, padded, sizeof padded);
}

// Ends with `low - 1` seen decided and `low` seen undecided. The tail moves by single positions, so between
// those two loads it stood at `low`.
std::uint64_t Log::search_tail(std::uint64_t from) const {
  std::uint64_t low = from;
  std::uint64_t high = from;
  for (std::uint64_t stride = 1; decided(high, cell(high)); stride *= 2) {
    if (stride > kLongestStride) throw Damaged("its cells have no tail");
    low = high + 1;
    high += stride;
  }
  while (low < high) {
    const std::uint64_t middle = low + (high - low) / 2;
    if (decided(middle, cell(middle))) {
      low = middle + 1;
    } else {
      high = middle;
    }
  }
  return low;
}

// Empty if the floor has passed the node, whose memory may then have been given back.
std::optional<EntryHeader> Log::peek_node(std::uint64_t position, std::uint64_t offset, Slot* own) const {
  const bool show = own != nullptr && own->epoch.get() == 0;
  if (show) own->epoch.set(position + 1);
  fence_around_epoch();
  std::optional<EntryHeader> node;
  if (header().floor.load() <= position || planted(Bug::no_floor_recheck)) {
    copy_bytes(&node.emplace(), at(offset), sizeof(EntryHeader));
    fence_after_copy();
  }
  if (show) own->epoch.set(0);
  return node;
}

void Log::mark_done(std::uint64_t position, std::uint64_t offset, Slot* own) const {
  if (!holds(offset, sizeof(EntryHeader))) throw Damaged("a cell points outside the chunks");
  const std::optional<EntryHeader> node = peek_node(position, offset, own);
  if (!node || node->slot >= geometry_.slots) return;  // passed or reused, so the keeper has settled it
  const std::uint64_t word = announce(node->slot).load();
  if ((word & kPending) == 0 || node_offset(word) != offset) return;
  // If the floor has passed, this may be a new invocation in the old one's memory. If it passes only from now
  // on, the new announcement has another ticket and the CAS fails.
  if (header().floor.load() > position && !planted(Bug::no_floor_recheck)) return;
  announce(node->slot).cas(word, position);
}

// Let t be the tail found below, after the announcement. Only the proposal at t can have been chosen without
// seeing it, and one of the next n positions is the slot's turn. The round after that one settles it.
std::uint32_t Log::finish(std::uint32_t slot, std::uint64_t pending, Slot* own) const {
  std::uint32_t helped = 0;
  const std::uint64_t first = tail();
  for (std::uint64_t position = first;; ++position) {
    const std::uint64_t word = cell(position);
    const std::uint64_t turn = prepare(position, own);
    if (announce(slot).load() != pending) return helped;
    if (position - first > geometry_.slots && !planted(Bug::no_helping)) {
      throw Damaged("an announced entry was not placed in its turn");
    }
    if (decided(position, word)) continue;
    const bool won = propose(position, word, node_offset(turn != 0 ? turn : pending), true);
    if (won && turn != 0 && turn != pending) ++helped;
    if (planted(Bug::no_settle)) settle(position, own);
  }
}

}  // namespace unilog::shm
