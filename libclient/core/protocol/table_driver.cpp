#include "libclient/core/protocol/table_driver.hpp"

#include "libclient/core/storage/table_image.hpp"

namespace unilog::detail {
namespace {

using namespace std::chrono_literals;

// Counting fewer keys takes less time than waking the keeper.
constexpr std::uint64_t kFewItems = 10'000;

}  // namespace

// While it lasts, the keeper does not give back memory that this call may still touch. Touching that would
// take memory anew, which is a SIGBUS if there is none.
class TableDriver::Inside {
 public:
  explicit Inside(TableDriver& driver) : slot_(driver.slot_) {
    driver.meter_.tally->version.set(driver.keys_.root().version);
    if (slot_ != nullptr) slot_->epoch.set(driver.keys_.root().position + 1);
    std::atomic_signal_fence(std::memory_order_seq_cst);
  }
  Inside(const Inside&) = delete;
  Inside& operator=(const Inside&) = delete;
  ~Inside() {
    std::atomic_signal_fence(std::memory_order_seq_cst);
    if (slot_ != nullptr) slot_->epoch.set(0);
  }

 private:
  shm::Slot* slot_;
};

TableDriver::TableDriver(const ObjectLog& object, shm::TableMemory& memory, const KeyedType& keyed,
                         Proposer* proposer, const Meter& meter, std::chrono::nanoseconds timeout)
    : object_(object),
      keyed_(keyed),
      proposer_(proposer),
      slot_(proposer != nullptr ? &object.log.slot(proposer->seat().slot) : nullptr),
      meter_(meter),
      timeout_(timeout),
      table_(memory, object.pool),
      keys_(object.log, object.pool, table_, keyed),
      overlay_(table_, keys_),
      replica_(keyed, overlay_, proposer != nullptr ? proposer->seat().slot : Replica::kNoSlot) {
  if (table_.header().object_id != object.history.object_id)
    throw shm::Damaged("its shared table is another object's");
}

// The keeper publishes a version before it lets go of anything that the last one needs.
void TableDriver::start_again() {
  if (!keys_.take_root()) throw TableGone();
}

// Expiry takes effect through the log, as it does for a replica.
bool TableDriver::tick(std::int64_t end, std::uint64_t& target) {
  if (proposer_ == nullptr || object_.durability == Durability::sync || object_.clock() < time_of(end))
    return false;
  const auto position = proposer_->try_tick();
  if (position) target = *position + 1;
  return position.has_value();
}

// `work` gives the earliest end of what it saw, or nothing if it was passed. Any state from `target` on will
// do: the tail stood there, or went through it, during this call.
template <class Work>
[[gnu::always_inline]] inline void TableDriver::read(Work work) {
  const Inside inside(*this);
  keys_.take_root();
  std::uint64_t target = object_.visible(position());
  object_.check_readable();
  if (proposer_ != nullptr) proposer_->seen(target);
  for (bool ticked = false;;) {
    const std::optional<std::int64_t> end = keys_.pending().take_in(target) ? work(target) : std::nullopt;
    if (!end) [[unlikely]] {
      start_again();
    } else if (*end == shm::kNoEnd || std::exchange(ticked, true) || !tick(*end, target)) {
      return;
    }
  }
}

std::string* TableDriver::find(std::string_view key) {
  const std::uint64_t hashed = hash(key, table_.seed());
  table_.prefetch(keys_.root(), hashed);
  KeyResolver::Held& held = keys_.held();
  bool alive = false;
  read([&](std::uint64_t /*target*/) -> std::optional<std::int64_t> {
    if (!keys_.resolve(key, hashed)) return std::nullopt;
    alive = held.alive(keys_.now());
    return alive ? held.end : shm::kNoEnd;
  });
  meter_.note(key, alive);
  return alive ? &held.value : nullptr;
}

// Only the keeper knows which keys expire first. If it does not take this chance, the client scans the table.
void TableDriver::let_keeper_count(std::uint64_t target) {
  if (keys_.root().items < kFewItems || keys_.root().deadline > keys_.now()) return;
  shm::Header& header = object_.log.header();
  for (const Deadline deadline(2ms); keys_.root().position < target && !deadline.passed();
       keys_.take_root()) {
    if (object_.mapped_writable) header.doorbell.ring();
    header.journaled.sleep(header.journaled.peek(), 100us);
  }
}

void TableDriver::ask(std::uint8_t method, std::string_view arguments, Writer& out) {
  const std::size_t start = out.size();
  std::optional<shm::Tally> tally;  // of the last attempt
  read([&](std::uint64_t target) -> std::optional<std::int64_t> {
    if (method == keyed_.counting_method) let_keeper_count(target);
    const Meter meter{&tally.emplace(), meter_.uses, meter_.seed};
    keyed_.set_meter(replica_.state(), &meter);
    out.truncate(start);
    overlay_.begin_attempt(false);
    replica_.ask(method, arguments, out);
    return overlay_.end_attempt() ? std::optional{overlay_.earliest_end()} : std::nullopt;
  });
  if (tally && tally->hits.get() > 0) meter_.tally->hits.increment();
  if (tally && tally->misses.get() > 0) meter_.tally->misses.increment();
}

TableOverlay::Totals TableDriver::totals() {
  std::optional<TableOverlay::Totals> totals;
  read([&](std::uint64_t /*target*/) {
    totals = overlay_.totals();
    return totals ? std::optional{shm::kNoEnd} : std::nullopt;
  });
  return totals.value_or(TableOverlay::Totals{});
}

// The keys that a look will use are not known, so it ticks for any. Where the next end is not known either,
// once a millisecond is enough.
const void* TableDriver::begin_look() {
  keyed_.set_meter(replica_.state(), &meter_);
  try {
    read([&](std::uint64_t /*target*/) -> std::optional<std::int64_t> {
      const auto totals = overlay_.begin_look() ? overlay_.totals() : std::nullopt;
      if (!totals) return std::nullopt;
      const std::int64_t now = std::min(keys_.now(), shm::kNoEnd - 1'000'000);
      return totals->deadline > now ? totals->deadline : now + 1'000'000;
    });
  } catch (...) {
    overlay_.end_look();
    throw;
  }
  if (slot_ != nullptr) slot_->epoch.set(keys_.root().position + 1);
  return replica_.state();
}

void TableDriver::end_look() {
  overlay_.end_look();
  if (slot_ != nullptr) slot_->epoch.set(0);
}

std::optional<std::string_view> TableDriver::stored_response(std::uint64_t position) {
  using Found = shm::TableView::Found;
  const ResponseKey key{proposer_->seat().slot};
  std::int64_t end = 0;
  const Found found = table_.find(keys_.root(), key.bytes(), hash(key.bytes(), table_.seed()), response_, end,
                                  shm::Shape::kResponse);
  if (found == Found::passed) return std::nullopt;
  Reader in(response_);
  if (found == Found::no || in.read<std::uint64_t>() != position + 1)
    throw shm::Damaged("a response is missing");
  return in.rest();
}

// Once the table holds the entry, it holds the response too.
std::string_view TableDriver::await(const Request& request, std::uint64_t position) try {
  if (object_.durability == Durability::sync) object_.wait_durable(position + 1, timeout_);
  const Inside inside(*this);
  slot_->replayed.set(position + 1);
  keyed_.set_meter(replica_.state(), nullptr);  // the keeper counts what a batch reads
  for (keys_.take_root();; start_again()) {
    if (keys_.root().position > position) {
      if (const auto response = stored_response(position)) return *response;
    } else if (keys_.pending().take_in(position)) {
      overlay_.begin_attempt(request.header().method == kBatch);
      replica_.jump_to(position, time_of(keys_.now()));
      replica_.apply({request.bytes(), 1});
      const auto response = replica_.response(proposer_->seat().slot, position);
      if (overlay_.end_attempt() && response) return *response;
    }
  }
} catch (const TableGone&) {
  throw;
} catch (const UnknownMethod& error) {
  proposer_->throw_unknown(position, error.as_mismatch(object_.name).what());
} catch (const std::exception& error) {
  proposer_->throw_unknown(position, error.what());
}

}  // namespace unilog::detail
