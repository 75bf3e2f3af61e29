#include "shm_layout/loans.hpp"

namespace unilog::shm {
namespace {

// To look at so many extents costs about as much as making a small one. More are searched only when none can
// be made.
constexpr std::uint32_t kShortSearch = 4096;
constexpr unsigned kTriesAtTheEnd = 16;

std::uint64_t class_for(std::uint64_t size) {
  return class_of_size(std::max<std::uint64_t>((size + kPoolGrain - 1) / kPoolGrain, 1));
}

}  // namespace

static_assert(class_of_size(kLargestPayload / kPoolGrain) < kPoolClasses);

bool Loans::has_credit(std::uint64_t size) const {
  return static_cast<std::int64_t>(pool_.header().credit.load()) >=
         std::max<std::int64_t>(static_cast<std::int64_t>(size), 1);
}

bool Loans::claim(std::uint32_t number, std::uint64_t owner, Seat seat) {
  const Placement place{extent(number).place.load()};
  if (place.offset() < kFirstExtentOffset) return false;
  pool_.at(place.offset(), place.capacity());
  if (!extent(number).owner.cas(owner, Extent::held_by(seat))) return false;
  extent(number).life.fetch_add(1);
  return true;
}

// For its holder, who loses it if this fails.
bool Loans::back(std::uint32_t number, std::uint64_t size) {
  const Placement place{extent(number).place.load()};
  char* const bytes = pool_.at(place.offset(), place.capacity());
  const auto credit = static_cast<std::int64_t>(pool_.header().credit.fetch_add(-place.capacity()));
  if (credit > 0 && credit >= static_cast<std::int64_t>(size)) {
    if (back_memory(bytes, place.capacity())) return true;
    release_memory(bytes, place.capacity());
  }
  extent(number).owner.store(Extent::kBare);
  pool_.header().credit.fetch_add(place.capacity());
  return false;
}

void Loans::empty(std::uint32_t number, std::uint64_t owner, Seat seat) {
  if (!claim(number, owner, seat)) return;
  const Placement place{extent(number).place.load()};
  release_memory(pool_.at(place.offset(), place.capacity()), place.capacity());
  pool_.header().credit.fetch_add(place.capacity());
  extent(number).owner.store(Extent::kBare);
}

std::optional<std::uint32_t> Loans::search(Seat seat, std::uint64_t size, std::uint32_t steps) {
  const std::uint32_t count = pool_.extents();
  const std::uint64_t wanted = class_for(size);
  std::optional<std::uint32_t> bare;
  for (steps = std::min(steps, count); steps > 0; --steps, ++next_) {
    if (next_ >= count) next_ = 0;
    const std::uint64_t owner = extent(next_).owner.load();
    if (owner > Extent::kBare || Placement{extent(next_).place.load()}.size_class() != wanted) continue;
    if (owner == Extent::kFree && claim(next_, owner, seat)) return next_;
    if (owner == Extent::kBare && !bare) bare = next_;
  }
  return bare && has_credit(size) && claim(*bare, Extent::kBare, seat) && back(*bare, size) ? bare
                                                                                            : std::nullopt;
}

// A death before the owner word is set loses a number and addresses, but no memory.
std::optional<std::uint32_t> Loans::make(Seat seat, std::uint64_t size) {
  for (unsigned tries = 0; tries < kTriesAtTheEnd && has_credit(size); ++tries) {
    const std::uint64_t end = pool_.header().end.load();
    const auto number = static_cast<std::uint32_t>(end / kMaxPoolBytes);
    const Placement place{class_for(size) * kMaxPoolBytes + end % kMaxPoolBytes};
    // An extent keeps its class, so a backlog of small ones must not use up all numbers.
    if (number >= (size < kSmallestPooled ? kExtents / 2 : kExtents) || place.offset() < kFirstExtentOffset ||
        place.offset() + place.capacity() > pool_.header().size.load())
      break;
    pool_.at(place.offset(), place.capacity());
    if (const std::uint64_t described = pool_.header().described.load(); number >= described) {
      if (!back_memory(&extent(number), sizeof(Extent))) break;
      if (!pool_.header().described.cas(described, number + 1)) continue;
    }
    if (!pool_.header().end.cas(end, end + kMaxPoolBytes + place.capacity())) continue;
    extent(number).place.store(place.bits);
    extent(number).owner.store(Extent::held_by(seat));
    return back(number, size) ? std::optional{number} : std::nullopt;
  }
  return std::nullopt;
}

// Free extents of other sizes count against the budget too. Returns whether it has emptied any.
bool Loans::empty_others(Seat seat, std::uint64_t size) {
  std::uint64_t emptied = 0;
  for (std::uint32_t number = 0, count = pool_.extents(); number < count && emptied <= size; ++number) {
    const Placement place{extent(number).place.load()};
    if (extent(number).owner.load() != Extent::kFree || place.size_class() == class_for(size)) continue;
    empty(number, Extent::kFree, seat);
    emptied += place.capacity();
  }
  return emptied > 0;
}

std::optional<Reference> Loans::lend(Seat seat, std::uint64_t size) {
  auto number = search(seat, size, kShortSearch);
  if (!number) number = make(seat, size);
  if (!number) number = search(seat, size, kExtents);
  if (!number && empty_others(seat, size)) {
    number = search(seat, size, kExtents);
    if (!number) number = make(seat, size);
  }
  if (!number) return std::nullopt;
  return Reference{*number, static_cast<std::uint32_t>(size),
                   pool_.header().id + extent(*number).life.load()};
}

}  // namespace unilog::shm
