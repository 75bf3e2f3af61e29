// The part of TableWriter that no entry asks for: taking a table over, publishing versions, and freeing
// memory.
#include "daemon/table/table_writer.hpp"

namespace unilog::daemon {
namespace {

// What looking at one record costs, as bytes copied.
constexpr std::uint64_t kBytesPerLook = 128;

}  // namespace

void TableWriter::format(TableSpace& space, std::uint64_t object_id, std::uint64_t seed) {
  space.back(0, sizeof(shm::TableHeader));
  auto& header = *reinterpret_cast<shm::TableHeader*>(space.map(sizeof(shm::TableHeader)));
  header.magic = shm::kTableMagic;
  header.version = shm::kTableVersion;
  header.object_id = object_id;
  header.seed = seed;
  header.roots[0] = {.places = 1};
}

TableWriter::TableWriter(TableSpace& space, const TableTuning& tuning, bool evicts, KeptPool* pool)
    : space_(space),
      tuning_(tuning),
      pool_(pool),
      table_(space, pool != nullptr ? &pool->pool() : nullptr),
      published_(table_.root()),
      totals_{.position = published_.position,
              .now = published_.now,
              .evicted = published_.evicted,
              .slots = published_.slots},
      heap_(space, table_, tuning, published_.version),
      index_(table_, heap_, tuning),
      intact_(table_.header().intact.load()),
      barrier_(table_.header().barrier.load()),
      next_barrier_(barrier_) {
  if (barrier_ > published_.version || published_.slots > shm::kMaxClients + 1 ||
      published_.items > table_.header().extent.load())
    throw shm::Damaged("its shared table has impossible counts");
  if (evicts) eviction_.emplace();
  if (pool != nullptr) pool->begin(heap_.version());
  take_over();
  if (totals_.items != published_.items || totals_.encoded != published_.encoded)
    throw shm::Damaged("its shared table does not hold what it counts");
}

// The published index may name records that are undone here. It stays as it is for its readers, and the next
// version has a new one.
void TableWriter::take_over() {
  const std::uint64_t version = heap_.version();
  const std::vector<TableHeap::Span> spans = heap_.records();
  index_.reset(published_.items + published_.slots);
  for (const TableHeap::Span span : spans) {
    std::vector<std::uint64_t> dead;
    for (std::uint64_t record = span.begin; record < span.end;) {
      const shm::Shape shape = shape_of(record);
      if (shape.capacity() < shape.size() || shape.capacity() > span.end - record)
        throw shm::Damaged("its shared table has an impossible record");
      shm::RecordHead& head = table_.head(record);
      if (head.born.load() >= version && !shm::planted(shm::Bug::no_undo)) {
        head.died.release(0);
      } else if (head.died.load() >= version) {
        head.died.release(shm::kForever);
      }
      heap_.count(record, shape);
      if (alive(record)) {
        const shm::Stored item = table_.stored(record);
        if (item.pooled) pool_->keep(*item.pooled);
        const std::uint64_t hash = hash_of(item.key);
        const std::uint64_t ticket = eviction_ && !item.response ? eviction_->admit(hash) : 0;
        head.link.release(ticket << shm::kGrainBits | (head.link.load() & shm::Place::kOffsetMask));
        account(shape, ticket, true);
        if (shape.ends()) note_end(item.end, hash);
        index_.insert(hash, record);
      } else {
        dead.push_back(record);
      }
      record += shape.capacity();
    }
    for (const std::uint64_t record : dead) heap_.discard(record, shape_of(record), version);
  }
}

shm::Root TableWriter::seal(std::uint64_t position) {
  totals_.position = position;
  totals_.version = heap_.version();
  totals_.index = index_.offset();
  totals_.places = index_.places();
  totals_.deadline = deadline().time_since_epoch().count();
  heap_.seal();
  return totals_;
}

void TableWriter::publish(std::uint64_t position) {
  published_ = seal(position);
  shm::TableHeader& header = table_.header();
  const std::uint64_t count = header.published.load() + 1;
  shm::copy_bytes(&header.roots[count % shm::TableHeader::kRoots], &published_, sizeof published_);
  header.published.store(count);
  shm::fence_before_reuse();
  changed_ = false;
}

void TableWriter::move_horizon() {
  barrier_ = std::exchange(next_barrier_, published_.version);
  churn_ = largest_ = 0;
  table_.header().barrier.store(barrier_);

  const bool courteous =
      heap_.waste_bytes() < std::max(tuning_.courtesy_bytes, heap_.live_bytes() / 4) + heap_.live_bytes() / 8;
  std::uint64_t intact = barrier_;
  std::vector<std::uint64_t> pinned;
  for (const std::uint64_t mark : space_.marks()) {
    pinned.push_back(mark / 2);
    if (courteous && mark == shm::pin_mark(mark / 2, true) && mark / 2 >= intact_)
      intact = std::min(intact, mark / 2);
  }
  if (saving_) pinned.insert(std::ranges::upper_bound(pinned, saving_->version), saving_->version);
  table_.header().intact.store(intact_ = intact);
  shm::fence_before_reuse();

  // A reader may have found the record just before it leaves the index, so its memory waits for another
  // version.
  for (; !removals_.empty() && removals_.front().version <= intact_; removals_.pop_front()) {
    const Removal removal = removals_.front();
    const std::uint64_t place =
        index_.search(removal.hash, [&](std::uint64_t record) { return record == removal.record; });
    if (place == TableIndex::kNowhere) continue;
    index_.erase(place);
    heap_.discard(removal.record, shape_of(removal.record),
                  shm::planted(shm::Bug::no_second_grace) ? removal.version : heap_.version());
    changed_ = true;
  }
  if (pool_ != nullptr) pool_->move_horizon(barrier_, pinned);
  heap_.move_horizon(intact_, std::move(pinned));
}

std::uint64_t TableWriter::record_of(const Ending& ending) {
  return index_.record_at(index_.search(ending.hash, [&](std::uint64_t record) {
    return alive(record) && table_.stored(record).end == ending.end &&
           hash_of(table_.stored(record).key) == ending.hash;
  }));
}

Time TableWriter::deadline() {
  return endings_.empty() ? Time::max() : Time{std::chrono::nanoseconds{endings_.front().end}};
}

// It also drops the ends at the front that no longer hold, so that nobody logs a tick for them.
bool TableWriter::free_expired(std::uint64_t bytes) {
  if (endings_.size() > 2 * totals_.ending + 1024) {
    std::erase_if(endings_, [&](const Ending& ending) { return record_of(ending) == 0; });
    std::ranges::sort(endings_);
    endings_.erase(std::unique(endings_.begin(), endings_.end()), endings_.end());
  }
  for (; !endings_.empty(); bytes -= kBytesPerLook) {
    if (bytes < kBytesPerLook) return true;
    const Ending first = endings_.front();
    const std::uint64_t record = record_of(first);
    if (record != 0 && first.end > totals_.now) break;
    if (record != 0) remove(first.hash, record);
    std::ranges::pop_heap(endings_, std::greater{});
    endings_.pop_back();
    changed_ = true;
  }
  if (endings_.capacity() > 4 * endings_.size() + 1024) endings_.shrink_to_fit();
  return false;
}

bool TableWriter::compact(std::uint64_t bytes, bool idle) {
  changed_ |= index_.shrink_if_sparse();
  if (eviction_) eviction_->tidy(totals_.items, [this](std::uint64_t entry) { return record_of(entry); });
  for (std::uint64_t done = 0; done < bytes;) {
    if (!emptying_ || emptying_->begin == emptying_->end || !heap_.being_emptied(emptying_->begin)) {
      const std::uint64_t retired = heap_.retired_bytes();
      emptying_ = heap_.block_to_empty(idle);
      changed_ |= heap_.retired_bytes() != retired;
      if (!emptying_) return false;
    }
    const std::uint64_t record = emptying_->begin;
    emptying_->begin += shape_of(record).capacity();
    done += kBytesPerLook / 4;
    if (!alive(record)) continue;
    const shm::Stored item = table_.stored(record);
    const std::uint64_t hash = hash_of(item.key);
    done += kBytesPerLook + shape_of(record).stored_size();
    rewrite(index_.search(hash, [&](std::uint64_t found) { return found == record; }), hash, item.end);
  }
  return true;
}

std::uint64_t TableWriter::record_of(std::uint64_t eviction_entry) {
  return index_.record_at(index_.search(eviction_entry, [&](std::uint64_t record) {
    return alive(record) && ticket_of(record) == (eviction_entry & Eviction::kTicketMask);
  }));
}

std::optional<shm::Stored> TableWriter::take_victim() {
  const std::uint64_t record =
      eviction_ ? eviction_->take_victim(uses_, [this](std::uint64_t entry) { return record_of(entry); }) : 0;
  if (record == 0) return std::nullopt;
  shm::Word& link = table_.head(record).link;
  link.release(link.load() & shm::Place::kOffsetMask);
  doomed_bytes_ += shm::charge_of(shape_of(record));
  return table_.stored(record);
}

}  // namespace unilog::daemon
