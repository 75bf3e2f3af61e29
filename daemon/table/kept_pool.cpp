#include "daemon/table/kept_pool.hpp"

#include <utility>

namespace unilog::daemon {
namespace {

using shm::Extent;

constexpr auto kSweepInterval = shm::kIdleBeforeRelease / 8 + std::chrono::milliseconds{1};
constexpr auto kIdleBeforeGivingBack = shm::kIdleBeforeRelease / 3;

}  // namespace

KeptPool::KeptPool(PoolSpace& space, std::uint64_t log_size, std::uint64_t id)
    : space_(space), log_size_(log_size), id_(id), pool_(space), made_(pool_.exists()) {
  if (made_) take_over();
}

KeptPool::Use& KeptPool::use_of(std::uint32_t number) {
  if (number >= uses_.size()) uses_.resize(number + 1);
  return uses_[number];
}

void KeptPool::take_over() {
  pool_.at(0, pool_.header().size.load());
  std::vector<std::pair<std::uint64_t, std::uint32_t>> kept;
  for (std::uint32_t number = 0, count = pool_.extents(); number < count; ++number) {
    if (const std::uint64_t owner = extent(number).owner.load(); owner >= Extent::kKept)
      kept.emplace_back(owner - Extent::kKept, number);
  }
  std::ranges::sort(kept);
  for (const auto& [position, number] : kept) note_logged(position, number);
}

// Any earlier version may refer to any kept extent.
void KeptPool::begin(std::uint64_t version) {
  for (const Logged& logged : logged_) {
    ++uses_[logged.extent].holds;
    dying_.push_back({0, version, logged.extent});
  }
}

void KeptPool::note_logged(std::uint64_t position, std::uint32_t number) {
  ++use_of(number).holds;
  logged_.push_back({position, logged_bytes_, number});
  logged_bytes_ += place_of(number).capacity();
}

shm::Run KeptPool::take(std::uint64_t position, const shm::Run& stub) {
  taken_ = shm::reference_in(stub.bytes.data());
  const char* const bytes = made_ ? pool_.find(taken_) : nullptr;
  if (bytes == nullptr) throw shm::Damaged("entry " + std::to_string(position) + " is not in its pool");
  taken_bytes_ = {bytes, taken_.size};
  shm::check_pooled_entry(stub, taken_bytes_);
  if (extent(taken_.extent).owner.load() != (Extent::kKept | position)) {
    extent(taken_.extent).owner.store(Extent::kKept | position);
    note_logged(position, taken_.extent);
  }
  return {taken_bytes_, 1};
}

std::optional<shm::Reference> KeptPool::adopt(std::string_view value, std::uint64_t version) {
  const std::uintptr_t skip =
      reinterpret_cast<std::uintptr_t>(value.data()) - reinterpret_cast<std::uintptr_t>(taken_bytes_.data());
  if (skip >= taken_bytes_.size() || value.size() < taken_bytes_.size() / 8 * 7) {
    copied_bytes_ += value.size();
    return std::nullopt;
  }
  taken_bytes_ = {};
  keep(taken_);
  uses_[taken_.extent].born = version;
  return shm::Reference{taken_.extent, static_cast<std::uint32_t>(skip + value.size()), taken_.life};
}

void KeptPool::keep(const shm::Reference& value) {
  Use& use = use_of(value.extent);
  if (use.holds == 0 || use.in_table) throw shm::Damaged("its shared table does not fit its pool");
  ++use.holds;
  use.in_table = true;
  use.born = 0;
}

void KeptPool::drop(std::uint32_t extent, std::uint64_t version) {
  uses_[extent].in_table = false;
  dying_.push_back({uses_[extent].born, version, extent});
}

void KeptPool::drop_all(std::uint64_t version) {
  for (std::uint32_t number = 0; number < uses_.size(); ++number) {
    if (uses_[number].in_table) drop(number, version);
  }
}

void KeptPool::move_horizon(std::uint64_t barrier, const std::vector<std::uint64_t>& pinned) {
  const auto freed = [&](const Dying& dying) {
    const auto pin = std::ranges::lower_bound(pinned, dying.born);
    if (pin != pinned.end() && *pin < dying.died) return false;
    let_go(dying.extent);
    return true;
  };
  if (pins_ != pinned) std::erase_if(pinned_, freed);
  pins_ = pinned;
  for (; !dying_.empty() && dying_.front().died <= barrier; dying_.pop_front()) {
    if (!freed(dying_.front())) pinned_.push_back(dying_.front());
  }
}

std::uint64_t KeptPool::bytes_from(std::uint64_t position) const {
  const auto first = std::ranges::lower_bound(logged_, position, {}, &Logged::position);
  return first != logged_.end() ? logged_bytes_ - first->bytes_before : 0;
}

std::uint64_t KeptPool::position_leaving(std::uint64_t bytes) const {
  const auto first = std::ranges::lower_bound(logged_, logged_bytes_ - std::min(bytes, logged_bytes_), {},
                                              &Logged::bytes_before);
  return first != logged_.begin() ? std::prev(first)->position + 1 : 0;
}

// A reader pins and then opens the journal's files; the keeper has removed them and now looks for pins.
void KeptPool::forget_entries(std::uint64_t position) {
  if (logged_.empty() || logged_.front().position >= position) return;
  const auto first = std::ranges::lower_bound(logged_, space_.pinned_to(), {}, &Logged::position);
  const auto last = std::ranges::lower_bound(first, logged_.end(), position, {}, &Logged::position);
  std::for_each(first, last, [this](const Logged& logged) { let_go(logged.extent); });
  logged_.erase(first, last);
}

void KeptPool::let_go(std::uint32_t number) {
  if (--uses_[number].holds > 0) return;
  extent(number).life.fetch_add(1);
  extent(number).owner.store(Extent::kFree);
  list(number);
}

void KeptPool::list(std::uint32_t number) {
  Use& use = use_of(number);
  use.freed = now_;
  use.unseen_from.reset();
  if (!std::exchange(use.listed, true)) free_[place_of(number).size_class()].push_back(number);
}

void KeptPool::offer() {
  for (std::size_t size_class = 0; size_class < shm::kEntryClasses; ++size_class) {
    std::vector<std::uint32_t>& free = free_[size_class];
    if (free.empty()) continue;
    shm::Offers& offers = pool_.header().offers[size_class];
    const std::uint64_t taken = offers.taken.load();
    std::uint64_t turn = std::max(taken, offers.offered.load());
    for (; !free.empty() && turn - taken < shm::kOffers; free.pop_back()) {
      offers.extent[turn++ % shm::kOffers].set(free.back());
      uses_[free.back()].listed = false;
      uses_[free.back()].turn = turn;
    }
    offers.offered.store(turn);
  }
}

bool KeptPool::make() {
  return space_.room() >= sizeof(shm::PoolHeader::offers) && space_.resize(shm::kFirstExtentOffset) &&
         shm::Pool::format(space_.map(shm::kFirstExtentOffset), id_, true) && space_.show() && pool_.exists();
}

// What the log refers to counts as if it were in the log, so the pool cannot grow without end either.
void KeptPool::grant(const shm::Log& log) {
  const std::uint64_t in_log = bytes_from(log.header().floor.load());
  granted_ = std::min(log_size_ - std::min(log_size_, in_log), space_.room());
  const std::uint64_t end = pool_.header().end.load();
  const std::uint64_t size = std::min(end % shm::kMaxPoolBytes + 2 * log_size_, shm::kMaxPoolBytes - 1);
  if (size > pool_.header().size.load() + log_size_ / 2 && space_.resize(size)) {
    pool_.header().size.store(size);
    pool_.at(0, size);
  }
  shm::PoolHeader& header = pool_.header();
  const std::uint64_t described = header.described.load();
  const std::uint64_t wanted =
      std::min<std::uint64_t>(end / shm::kMaxPoolBytes + granted_ / shm::kSmallestPooled + 1, shm::kExtents);
  if (wanted > described &&
      shm::back_memory(&header.extent[described], (wanted - described) * sizeof(Extent)))
    header.described.store(wanted);
  header.credit.store(granted_);
}

// A slot is vacated only after its announced entry is in the log.
void KeptPool::sweep(const shm::Log& log) {
  const bool seeks_orphans = orphans_.empty();
  for (std::uint32_t number = 0, count = pool_.extents(); number < count; ++number) {
    const Use& use = use_of(number);
    if (use.holds > 0 || use.listed) continue;
    const std::uint64_t owner = extent(number).owner.load();
    if (owner == Extent::kFree || owner == Extent::kBare) {
      const std::uint64_t size_class = place_of(number).size_class() % shm::kEntryClasses;
      if (use.turn <= pool_.header().offers[size_class].taken.load()) list(number);
    } else if (seeks_orphans && owner >= Extent::kHeld && owner < Extent::kKept) {
      const shm::Seat holder = Extent::holder(owner);
      if (holder.slot >= log.geometry().slots ||
          log.slot(holder.slot).state.load() != 2 * holder.generation + 1)
        orphans_.push_back({shm::planted(shm::Bug::no_orphan_wait) ? 0 : log.tail(), owner, number});
    }
  }
}

void KeptPool::empty(std::uint32_t number) {
  const shm::Placement place = place_of(number);
  if (place.offset() >= shm::kFirstExtentOffset)
    shm::release_memory(pool_.at(place.offset(), place.capacity()), place.capacity());
  extent(number).owner.store(Extent::kBare);
}

// Its holder may have died before it had memory behind it.
void KeptPool::free_orphans() {
  std::erase_if(orphans_, [this](const Orphan& orphan) {
    if (orphan.tail > applied_) return false;
    if (extent(orphan.extent).owner.load() != orphan.owner) return true;
    extent(orphan.extent).life.fetch_add(1);
    empty(orphan.extent);
    list(orphan.extent);
    return true;
  });
}

// A call that began before an extent was freed may still read it, which would take memory anew.
void KeptPool::give_back(const shm::Log& log, shm::Seat seat, std::uint64_t published,
                         Clock::time_point freed_by) {
  if (!made_) return;
  std::uint64_t oldest = UINT64_MAX;
  for (std::uint32_t slot = 0; slot < shm::client_slots(log); ++slot) {
    const std::uint64_t epoch = log.slot(slot).epoch.get();
    if (epoch != 0 && shm::in_use(log.slot(slot).state.load())) oldest = std::min(oldest, epoch - 1);
  }
  for (std::uint32_t number = 0; number < uses_.size(); ++number) {
    Use& use = uses_[number];
    if (use.holds > 0 || extent(number).owner.load() != Extent::kFree) continue;
    if (!use.unseen_from) use.unseen_from = published;
    if (use.freed <= freed_by && use.unseen_from <= oldest &&
        extent(number).owner.cas(Extent::kFree, Extent::held_by(seat)))
      empty(number);
  }
}

void KeptPool::tend(const shm::Log& log, shm::Seat seat, std::uint64_t applied, Clock::time_point now) {
  taken_bytes_ = {};
  applied_ = applied;
  now_ = now;
  if (!made_) {
    if (copied_bytes_ <= log_size_ / 8) return;
    copied_bytes_ = 0;
    made_ = log.lazy() && space_.welcome() && make();
    if (!made_) return;
  }
  const bool due = now >= sweep_due_;
  if (due ||
      static_cast<std::int64_t>(pool_.header().credit.load()) < static_cast<std::int64_t>(granted_ / 2 + 1))
    grant(log);
  if (due) {
    sweep_due_ = now + kSweepInterval;
    const std::uint64_t state = space_.welcome() ? shm::kPoolOpen : shm::kPoolClosed;
    if (log.header().pool.load() != state) log.header().pool.store(state);
    sweep(log);
    give_back(log, seat, applied, now - kIdleBeforeGivingBack);
  }
  free_orphans();
  offer();
}

}  // namespace unilog::daemon
