#include "shm_layout/pool.hpp"

namespace unilog::shm {
namespace {

constexpr unsigned kAttempts = 4;
constexpr std::uint64_t kLongestEntry = kLargestInvocation + 2 * sizeof(EntryHeader);

// A read of a page that this process has not mapped yet maps its neighbours too, and a write does not.
constexpr std::uint64_t kMappedTogether = 64 << 10;

}  // namespace

bool Pool::format(char* base, std::uint64_t id, bool with_offers) {
  auto& header = *reinterpret_cast<PoolHeader*>(base);
  if (!back_memory(base, with_offers ? offsetof(PoolHeader, extent) : offsetof(PoolHeader, offers)))
    return false;
  header.version = kPoolVersion;
  header.id = id;
  header.size.store(kFirstExtentOffset);
  header.end.store(kFirstExtentOffset);
  header.magic.store(kPoolMagic);
  return true;
}

bool Pool::open() {
  char* const base = memory_.map(kFirstExtentOffset);
  if (base == nullptr) return false;
  const auto& header = *reinterpret_cast<PoolHeader*>(base);
  const std::uint64_t magic = header.magic.load();
  if (magic == 0) return false;
  if (magic != kPoolMagic) throw Damaged("its pool does not start with a header");
  if (header.version != kPoolVersion) {
    throw WrongVersion("the pool has format version " + std::to_string(header.version) +
                       ", and this program knows version " + std::to_string(kPoolVersion));
  }
  base_ = base;
  size_ = kFirstExtentOffset;
  id_ = header.id;
  return true;
}

void Pool::grow(std::uint64_t size) {
  const std::uint64_t whole = header().size.load();
  if (size > whole || whole > kMaxPoolBytes) throw Damaged("its pool points outside itself");
  base_ = memory_.map(size);
  size_ = size;
}

// For its holder, who loses it if this fails.
bool Pool::back(Extent& extent) {
  const Placement place{extent.place.load()};
  const auto credit = static_cast<std::int64_t>(header().credit.fetch_add(-place.capacity()));
  if (credit > 0) {
    if (back_memory(base_ + place.offset(), place.capacity())) return true;
    release_memory(base_ + place.offset(), place.capacity());
  }
  extent.owner.store(Extent::kBare);
  return false;
}

std::optional<std::uint32_t> Pool::claim_offer(Seat seat, std::uint64_t size_class) {
  for (unsigned attempt = 0; attempt < kAttempts; ++attempt) {
    Offers& offers = header().offers[size_class];
    const std::uint64_t turn = offers.taken.load();
    if (turn >= offers.offered.load()) break;
    const std::uint64_t number = offers.extent[turn % kOffers].get();
    if (!offers.taken.cas(turn, turn + 1) ||
        number >= std::min<std::uint64_t>(header().described.load(), kExtents))
      continue;
    const Placement place{header().extent[number].place.load()};
    if (place.size_class() != size_class || place.offset() < kFirstExtentOffset) continue;
    at(place.offset(), place.capacity());
    Extent& extent = header().extent[number];
    const std::uint64_t owner = extent.owner.load();
    if ((owner == Extent::kFree || owner == Extent::kBare) &&
        extent.owner.cas(owner, Extent::held_by(seat)) && (owner == Extent::kFree || back(extent)))
      return static_cast<std::uint32_t>(number);
  }
  return std::nullopt;
}

// A death before the owner word is set loses a number and addresses, but no memory.
std::optional<std::uint32_t> Pool::claim_new(Seat seat, std::uint64_t size_class) {
  for (unsigned attempt = 0; attempt < kAttempts; ++attempt) {
    const std::uint64_t end = header().end.load();
    const std::uint64_t number = end / kMaxPoolBytes;
    const Placement place{size_class * kMaxPoolBytes + end % kMaxPoolBytes};
    if (number >= std::min<std::uint64_t>(header().described.load(), kExtents) ||
        place.offset() < kFirstExtentOffset || place.offset() + place.capacity() > header().size.load() ||
        static_cast<std::int64_t>(header().credit.load()) <= 0)
      break;
    at(place.offset(), place.capacity());
    if (!header().end.cas(end, end + kMaxPoolBytes + place.capacity())) continue;
    Extent& extent = header().extent[number];
    extent.place.store(place.bits);
    extent.owner.store(Extent::held_by(seat));
    return back(extent) ? std::optional{static_cast<std::uint32_t>(number)} : std::nullopt;
  }
  return std::nullopt;
}

std::optional<Reference> Pool::put(Seat seat, std::string_view entry, const Gap& gap) {
  const std::uint64_t size_class = class_of_size((entry.size() + kPoolGrain - 1) / kPoolGrain);
  if (size_class >= kEntryClasses || !exists()) return std::nullopt;
  auto number = claim_offer(seat, size_class);
  if (!number) number = claim_new(seat, size_class);
  if (!number) return std::nullopt;

  char* const bytes = at(Placement{header().extent[*number].place.load()}.offset(), entry.size());
  const volatile char* const pages = bytes;
  for (std::size_t i = 0; i < entry.size() + kMappedTogether; i += kMappedTogether) [[maybe_unused]]
    const char touched = pages[std::min(i, entry.size() - 1)];
  const std::size_t rest = gap.offset + gap.bytes.size();
  if (rest > 0) {
    copy_bytes(bytes, entry.data(), gap.offset);
    copy_bytes(bytes + gap.offset, gap.bytes.data(), gap.bytes.size());
  }
  copy_bytes(bytes + rest, entry.data() + rest, entry.size() - rest);
  return Reference{*number, static_cast<std::uint32_t>(entry.size()),
                   id_ + header().extent[*number].life.load()};
}

const char* Pool::find(const Reference& reference) {
  if (!exists() || reference.extent >= std::min<std::uint64_t>(header().described.load(), kExtents) ||
      !holds(reference))
    return nullptr;
  const Placement place{header().extent[reference.extent].place.load()};
  if (reference.size > place.capacity() || place.offset() < kFirstExtentOffset)
    throw Damaged("its pool has an impossible extent");
  return at(place.offset(), reference.size);
}

bool Pool::copy(const Reference& reference, std::size_t skip, std::size_t size, char* to) {
  const char* const bytes = find(reference);
  if (bytes == nullptr) return false;
  if (skip < reference.size) copy_bytes(to, bytes + skip, std::min<std::size_t>(size, reference.size - skip));
  return holds(reference);
}

void check_pooled_entry(const Run& stub, std::string_view entry) {
  const EntryHeader own = EntryHeader::at(stub.bytes.data());
  const EntryHeader header = entry.size() >= sizeof own ? EntryHeader::at(entry.data()) : EntryHeader{};
  if (header.padded_size() != entry.size() || header.size > kLargestInvocation || header.slot != own.slot ||
      header.method != own.method || (header.flags & (EntryHeader::kPooled | EntryHeader::kChained)) != 0)
    throw Damaged("its pool holds an impossible entry");
}

std::optional<Run> follow(Pool* pool, std::optional<Run> run, std::string& buffer) {
  if (!run || !is_stub(*run)) return run;
  const Reference reference = reference_in(run->bytes.data());
  if (pool == nullptr || reference.size > kLongestEntry) return std::nullopt;
  if (buffer.size() < reference.size) buffer.resize(reference.size);
  if (!pool->copy(reference, 0, reference.size, buffer.data())) return std::nullopt;
  const std::string_view entry(buffer.data(), reference.size);
  check_pooled_entry(*run, entry);
  return Run{entry, 1};
}

}  // namespace unilog::shm
