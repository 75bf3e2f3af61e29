#include "daemon/table/kept_payloads.hpp"

#include <unistd.h>

#include "daemon/base/diagnostics.hpp"
#include "libclient/core/storage/payload_file.hpp"

namespace unilog::daemon {
namespace {

using namespace std::chrono_literals;
using shm::Extent;

constexpr std::uint64_t kLargestDefaultBudget = std::uint64_t{4} << 30;

// A sweep waits so long for each extent and file that the last one saw, which bounds its share of the time.
constexpr auto kRestForEach = 2us;

// By default there is room for a second copy of the payloads, which a move to a new segment needs.
std::uint64_t budget_of(const Manifest& manifest) {
  if (manifest.max_bytes != 0) return std::min(manifest.max_bytes, shm::kMaxPoolBytes / 4);
  const auto space = shared_memory_space();
  return space ? std::min(space->all / 5 * 2, kLargestDefaultBudget) : kLargestDefaultBudget;
}

}  // namespace

KeptPayloads::KeptPayloads(PoolHome& home, const ObjectLog& object, const Manifest& manifest,
                           const CarrierType& carrier, const Replica& replica,
                           std::function<void(const std::string&)> await_room, std::function<bool()> has_role)
    : home_(home),
      object_(object),
      carrier_(carrier),
      replica_(replica),
      await_room_(std::move(await_room)),
      has_role_(std::move(has_role)),
      budget_(budget_of(manifest)) {
  list_files();
}

void KeptPayloads::list_files() {
  files_.clear();
  for (const std::string& name : object_.history.files.list()) {
    if (const auto payload = payload_named(name)) files_.emplace(*payload, std::nullopt);
  }
}

// The file stays far enough ahead of its last extent that clients seldom need the keeper for a new one.
void KeptPayloads::prepare_pool() {
  if (!pool_.exists() && !(home_.resize(shm::kFirstExtentOffset) &&
                           shm::Pool::format(home_.map(shm::kFirstExtentOffset), random_number(), false) &&
                           home_.show() && pool_.exists()))
    return;
  shm::PoolHeader& header = pool_.header();
  header.budget.store(budget_);
  const std::uint64_t end = header.end.load() % shm::kMaxPoolBytes;
  for (std::uint64_t size = std::min(end + 8 * budget_, shm::kMaxPoolBytes - 1);
       size > header.size.load() + budget_ / 4; size = end + (size - end) / 2) {
    if (home_.resize(size)) header.size.store(size);
  }
}

// A file that exists is never written again: an earlier keeper may have freed the extent after storing it.
void KeptPayloads::store(PayloadRef payload) {
  if (files_.contains(payload)) return;
  const shm::Reference reference{payload.extent, payload.size, payload.life};
  // Only a forged reference is longer than its extent.
  const bool fits =
      pool_.exists() && payload.extent < pool_.extents() &&
      payload.size <= shm::Placement{pool_.header().extent[payload.extent].place.load()}.capacity();
  const char* const bytes = fits ? pool_.find(reference) : nullptr;
  if (bytes == nullptr) {
    if (!carrier_.uses(replica_.state()).all().contains(payload)) return;  // its entry was refused
    return diagnose(Level::error, object_.name, ": a payload of ", payload.size,
                    " bytes is neither in the pool nor in history; 'unilog repair ", object_.name,
                    "' drops its message");
  }
  const auto pieces = [&](const UsePiece& use) { cut_into_pieces({bytes, payload.size}, use); };
  write_payload(object_.history.files, payload, pieces, object_.durability != Durability::memory);
  files_.emplace(payload, std::nullopt);
}

void KeptPayloads::store_brought(shm::Run entries) {
  const std::vector<PayloadRef> brought = brought_in(carrier_, entries);
  if (brought.empty()) return;
  bool failed = false;
  // If history has been removed, the keeper is about to move, and stores all payloads then.
  while (access(object_.history.files.path("").c_str(), F_OK) == 0) {
    try {
      for (const PayloadRef payload : brought) store(payload);
      object_.history.files.sync();
      break;
    } catch (const Error& error) {
      failed = true;
      remove_files(object_.log.header().durable.load());
      await_room_(error.what());
    }
  }
  if (failed) await_room_("");
}

void KeptPayloads::store_all() {
  list_files();
  for (const auto& [payload, uses] : carrier_.uses(replica_.state()).all()) store(payload);
  object_.history.files.sync();
}

// A job takes its lock, raises `pins`, and then finds the position that it needs.
bool KeptPayloads::pinned() {
  const std::uint64_t pins = pool_.exists() ? pool_.header().pins.load() : 0;
  if (home_.pinned()) return true;
  if (pins != 0) pool_.header().pins.cas(pins, 0);
  return false;
}

bool KeptPayloads::in_use(std::uint32_t extent, std::uint64_t life) const {
  const auto& uses = carrier_.uses(replica_.state()).all();
  for (auto use = uses.lower_bound({extent, 0, 0}); use != uses.end() && use->first.extent == extent; ++use) {
    if (use->first.life == pool_.header().id + life) return true;
  }
  return false;
}

// A slot is vacated only after its announced entry is in the log.
void KeptPayloads::sweep(shm::Seat seat, Clock::time_point now) {
  const bool long_look = now >= next_long_look_;
  if (long_look) next_long_look_ = now + shm::kIdleBeforeRelease / 2;
  const std::uint64_t credit = pool_.header().credit.load();
  const std::uint32_t count = pool_.extents();
  idle_lives_.resize(count);
  std::uint64_t backed = 0;
  std::vector<std::uint32_t> idle;
  for (std::uint32_t number = 0; number < count; ++number) {
    const Extent& extent = pool_.header().extent[number];
    const std::uint64_t owner = extent.owner.load();
    if (owner == 0 || owner == Extent::kBare) continue;
    backed += shm::Placement{extent.place.load()}.capacity();
    if (owner == Extent::kFree) {
      const std::uint64_t life = extent.life.load() + 1;
      if (long_look && std::exchange(idle_lives_[number], life) == life) idle.push_back(number);
    } else if (owner >= Extent::kKept ? !in_use(number, owner - Extent::kKept)
                                      : !object_.has_client(object_.client_at(Extent::holder(owner)))) {
      suspects_.push_back({number, owner});
    }
  }
  suspects_tail_ = object_.log.tail();
  if (credit != budget_ - backed && pool_.header().credit.cas(credit, budget_ - backed))
    object_.log.header().room.notify();
  for (const std::uint32_t number : idle) loans_.empty(number, Extent::kFree, seat);
}

void KeptPayloads::judge(shm::Seat seat) {
  for (const auto [number, owner] : suspects_) {
    Extent& extent = pool_.header().extent[number];
    if (owner >= Extent::kKept) {
      if (!in_use(number, owner - Extent::kKept)) extent.owner.cas(owner, Extent::kFree);
    } else if (const std::uint64_t life = extent.life.load(); in_use(number, life)) {
      extent.owner.cas(owner, Extent::kKept | life);
    } else {
      loans_.empty(number, owner, seat);  // its holder may have died before it had memory behind it
    }
  }
  object_.log.header().room.notify();
}

// Recovery must not come to a state that has the payload.
void KeptPayloads::remove_files(std::uint64_t committed) {
  const auto& uses = carrier_.uses(replica_.state()).all();
  std::optional<bool> is_pinned;
  for (auto file = files_.begin(); file != files_.end();) {
    auto& [payload, unused_at] = *file;
    if (uses.contains(payload)) {
      unused_at.reset();  // a new keeper can meet a file before the entry that brings it
    } else if (!unused_at) {
      unused_at = replica_.position();
    }
    const bool due = unused_at && *unused_at <= committed;
    if (due && !is_pinned) is_pinned = pinned();
    if (!due || is_pinned == true) {
      ++file;
      continue;
    }
    try {
      object_.history.files.remove(payload_name(payload));
    } catch (const Error&) {
      return;  // the next sweep tries again
    }
    file = files_.erase(file);
  }
}

// Payloads are not shipped, so an object with a role takes none. `unilog ship` locks the pool's file before
// it changes the word, and stores the role before it lets go. Hence the order of the three looks.
void KeptPayloads::allow_loans() {
  shm::Header& header = object_.log.header();
  const std::uint64_t seen = header.pool.load();
  if (seen == 0 && !pool_.exists()) return;
  const bool waits = seen >= shm::kPoolWaits && home_.pinned();
  const std::uint64_t state = has_role_() ? shm::kPoolClosed : waits ? seen : shm::kPoolLends;
  if (state != seen && header.pool.cas(seen, state)) header.room.notify();
}

void KeptPayloads::tend(shm::Seat seat, std::uint64_t committed, Clock::time_point now) {
  shm::Header& header = object_.log.header();
  const bool round = now >= next_round_;
  if (suspects_.empty() && (round || (now >= next_sweep_ && (busy() || header.room.armed())))) {
    if (round) next_round_ = now + 250ms;
    swept_at_ = replica_.position();
    // Clients may still lend from a pool that was removed, so only a new segment gets another.
    if (!home_.uprooted()) prepare_pool();
    if (pool_.exists()) {
      sweep(seat, now);
      if (pool_.header().pins.load() != 0) pinned();
    }
    if (round) allow_loans();
    remove_files(committed);
    next_sweep_ = now + kRestForEach * (idle_lives_.size() + files_.size() + 1);
  }
  if (suspects_.empty() || replica_.position() < suspects_tail_) return;
  if (!pinned()) judge(seat);
  suspects_.clear();
}

}  // namespace unilog::daemon
