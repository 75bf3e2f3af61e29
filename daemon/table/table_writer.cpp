// Reading and writing items. table_upkeep.cpp has the rest of the class.
#include "daemon/table/table_writer.hpp"

#include "shm_layout/reader.hpp"

namespace unilog::daemon {

using shm::Shape;

namespace {

// Memory in the pool is not used again soon, so it need not hurry the horizon as much.
constexpr std::uint64_t kPooledPerChurn = 16;
constexpr std::uint64_t kLongValue = shm::kSmallestPooled / 8 * 7;

std::uint64_t flag_for(std::int64_t end) { return end != shm::kNoEnd ? Shape::kEnds : 0; }

}  // namespace

[[gnu::always_inline]] inline std::uint64_t TableWriter::place_of(std::string_view key, std::uint64_t hash,
                                                                  std::uint64_t flags) {
  return index_.search(hash, [&](std::uint64_t record) {
    const Shape shape = shape_of(record);
    return shape.key_size() == key.size() && (shape.bits & Shape::kResponse) == flags &&
           shm::same_bytes(table_.at(record, 0) + sizeof(shm::RecordHead), key);
  });
}

[[gnu::noinline]] void TableWriter::account(Shape shape, std::uint64_t ticket, bool adds) {
  changed_ = true;
  if (shape.response()) return;
  const std::uint64_t one = adds ? 1 : -1;
  const std::uint64_t key_bytes = length_bytes(shape.key_size()) + shape.key_size();
  totals_.items += one;
  totals_.bytes += one * shm::charge_of(shape);
  totals_.encoded += one * (key_bytes + length_bytes(shape.value_size()) + shape.value_size());
  if (eviction_ && ticket == 0) doomed_bytes_ += one * shm::charge_of(shape);
  if (!shape.ends()) return;
  totals_.ending += one;
  totals_.encoded += one * (key_bytes + 1 + sizeof(std::int64_t));
}

[[gnu::noinline]] void TableWriter::note_end(std::int64_t end, std::uint64_t hash) {
  endings_.push_back({end, hash});
  std::ranges::push_heap(endings_, std::greater{});
}

inline void TableWriter::fill(std::uint64_t record, std::string_view key, std::string_view value,
                              std::int64_t end) {
  char* const bytes = table_.at(record, 0) + sizeof(shm::RecordHead);
  shm::step();
  copy_short(bytes, key);
  shm::step();
  copy_short(bytes + key.size(), value);
  if (end != shm::kNoEnd) shm::copy_bytes(bytes + key.size() + value.size(), &end, sizeof end);
}

// Puts a record that is filled in the place of the key's last one, `old`. No reader needs one that was born
// in this version.
[[gnu::always_inline]] inline void TableWriter::install(const Found& old, std::uint64_t record, Shape shape,
                                                        std::uint64_t ticket) {
  const std::uint64_t version = heap_.version();
  shm::RecordHead& head = table_.head(record);
  shm::RecordHead& old_head = table_.head(old.record);
  const bool skips = old.record != 0 && old_head.born.load() == version;
  head.link.release(ticket << shm::kGrainBits |
                    (skips ? old_head.link.load() & shm::Place::kOffsetMask : old.record / shm::kGrain));
  head.died.release(shm::kForever);
  changed_ = true;
  churn_ += shape.capacity();
  largest_ = std::max(largest_, shape.capacity());
  if (old.record == 0) {
    account(shape, ticket, true);
    return index_.insert(old.hash, record);
  }

  index_.replace(old.place, old.hash, record);
  const Shape old_shape{old_head.shape.load()};
  const bool was_alive = old_head.died.load() == shm::kForever;
  if (!was_alive || old_shape.bits != shape.bits || (eviction_ && ticket_of(old.record) != ticket)) {
    account(shape, ticket, true);
    if (was_alive) account(old_shape, ticket_of(old.record), false);
  }
  if (was_alive) old_head.died.release(version);
  heap_.discard(old.record, old_shape, version);
}

[[gnu::noinline]] void TableWriter::drop_from_pool(std::uint64_t record) {
  const shm::Stored item = table_.stored(record);
  if (item.pooled) pool_->drop(item.pooled->extent, heap_.version());
  churn_ += item.value.size() / kPooledPerChurn;
}

// `value` is what the record holds, which may be a reference.
[[gnu::always_inline]] inline void TableWriter::write(std::uint64_t hash, std::string_view key,
                                                      std::string_view value, std::int64_t end, Shape shape) {
  const std::uint64_t place = place_of(key, hash, shape.bits & Shape::kResponse);
  const std::uint64_t old = index_.record_at(place);
  const bool replaces = old != 0 && alive(old);
  if (shape.ends() && (!replaces || table_.stored(old).end != end)) note_end(end, hash);

  if (replaces && shape_of(old).pooled()) [[unlikely]]
    drop_from_pool(old);

  std::uint64_t ticket = replaces ? ticket_of(old) : 0;
  const bool admits = eviction_ && !shape.response() && ticket == 0;
  if (admits) ticket = eviction_->admit(hash);
  if (uses_.kept() && replaces && !shape.response()) uses_.add(hash);
  if (replaces && !admits && table_.head(old).born.load() == heap_.version() &&
      shape_of(old).bits == shape.bits)
    return fill(old, key, value, end);

  const std::uint64_t record = heap_.allocate(shape);
  fill(record, key, value, end);
  install({hash, place, old}, record, shape, ticket);
}

[[gnu::noinline]] void TableWriter::write_rare(std::string_view key, std::string_view value, std::int64_t end,
                                               Shape shape) {
  write(hash_of(key), key, value, end, shape);
}

// The same item with this end, in another record.
void TableWriter::rewrite(std::uint64_t place, std::uint64_t hash, std::int64_t end) {
  const std::uint64_t old = index_.record_at(place);
  const Shape was = shape_of(old);
  const std::uint64_t flags = (was.bits & (Shape::kResponse | Shape::kPooled)) | flag_for(end);
  const Shape shape = Shape::of(was.key_size(), was.value_size(), flags);
  const std::uint64_t record = heap_.allocate(shape);
  const char* const key = table_.at(old, 0) + sizeof(shm::RecordHead);
  fill(record, {key, was.key_size()}, {key + was.key_size(), was.stored_size()}, end);
  install({hash, place, old}, record, shape, ticket_of(old));
}

void TableWriter::remove(std::uint64_t hash, std::uint64_t record) {
  if (shape_of(record).pooled()) drop_from_pool(record);
  account(shape_of(record), ticket_of(record), false);
  table_.head(record).died.release(heap_.version());
  removals_.push_back({heap_.version(), hash, record});
  churn_ += shape_of(record).capacity();
}

std::optional<Item> TableWriter::find(std::string_view key) {
  const std::uint64_t record = index_.record_at(place_of(key, hash_of(key)));
  if (record == 0 || !alive(record)) return std::nullopt;
  const shm::Stored item = table_.stored(record);
  if (item.end <= totals_.now && item.end != shm::kNoEnd) return std::nullopt;
  return Item{item.value, Time{std::chrono::nanoseconds{item.end}}};
}

[[gnu::noinline]] void TableWriter::store_long(std::string_view key, std::string_view value,
                                               std::int64_t end) {
  if (key.size() > Shape::kLongestKey || value.size() > Shape::kLongestValue / 2)
    malformed("a key or a value is too long");
  const auto reference =
      pool_ != nullptr && value.size() >= kLongValue ? pool_->adopt(value, heap_.version()) : std::nullopt;
  const Shape shape = Shape::of(key.size(), value.size(), flag_for(end) | (reference ? Shape::kPooled : 0));
  write_rare(
      key,
      reference ? std::string_view(reinterpret_cast<const char*>(&*reference), sizeof *reference) : value,
      end, shape);
}

[[gnu::flatten]] void TableWriter::store(std::string_view key, Item item) {
  const std::int64_t end = item.end.time_since_epoch().count();
  if (key.size() + item.value.size() >= kLongValue) return store_long(key, item.value, end);
  write(hash_of(key), key, item.value, end, Shape::of(key.size(), item.value.size(), flag_for(end)));
}

inline void TableWriter::prefetch_record(std::uint64_t hash, std::size_t key_size) {
  index_.search(hash, [&](std::uint64_t record) {
    shm::prefetch_to_write(table_.at(record, 0));
    __builtin_prefetch(table_.at(record, 0) + sizeof(shm::RecordHead) + key_size - 1);
    return true;
  });
}

// While it writes one key, the record of a later one is on its way, and the place of one later still.
[[gnu::flatten]] void TableWriter::store_all(std::span<const Pair> pairs) {
  constexpr std::size_t kAhead = 4;
  std::uint64_t hashes[4 * kAhead];
  for (std::size_t i = 0; i < pairs.size() + 2 * kAhead; ++i) {
    if (i < pairs.size()) index_.prefetch(hashes[i % std::size(hashes)] = hash_of(pairs[i].first));
    if (const std::size_t later = i - kAhead; later < pairs.size())
      prefetch_record(hashes[later % std::size(hashes)], pairs[later].first.size());
    if (i < 2 * kAhead) continue;
    const auto [key, value] = pairs[i - 2 * kAhead];
    if (key.size() + value.size() >= kLongValue) {
      store_long(key, value, shm::kNoEnd);
    } else {
      write(hashes[(i - 2 * kAhead) % std::size(hashes)], key, value, shm::kNoEnd,
            Shape::of(key.size(), value.size(), 0));
    }
  }
}

void TableWriter::set_end(std::string_view key, Time time) {
  const std::uint64_t hash = hash_of(key);
  const std::uint64_t place = place_of(key, hash);
  const std::uint64_t old = index_.record_at(place);
  const std::int64_t end = time.time_since_epoch().count();
  if (end != shm::kNoEnd) note_end(end, hash);
  if (table_.head(old).born.load() == heap_.version() && shape_of(old).ends() && end != shm::kNoEnd) {
    return shm::copy_bytes(table_.at(old, 0) + shape_of(old).size() - sizeof end, &end, sizeof end);
  }
  rewrite(place, hash, end);
  if (!loading_ || !grace_is_over()) return;
  publish(0);
  move_horizon();
}

void TableWriter::erase(std::string_view key) {
  const std::uint64_t hash = hash_of(key);
  remove(hash, index_.record_at(place_of(key, hash)));
}

void TableWriter::evict(std::string_view key) {
  erase(key);
  ++totals_.evicted;
}

void TableWriter::clear() {
  if (totals_.items == 0) return;
  endings_ = {};
  if (eviction_) eviction_.emplace();
  if (totals_.items <= tuning_.cleared_singly) {
    return index_.for_each([&](std::uint64_t record) {
      if (alive(record) && !shape_of(record).response()) remove(hash_of(table_.stored(record).key), record);
    });
  }
  std::vector<std::optional<std::string>> responses;
  for (std::uint32_t slot = 0; slot < totals_.slots; ++slot) responses.emplace_back(response(slot));
  churn_ += heap_.live_bytes();
  if (pool_ != nullptr) pool_->drop_all(heap_.version());
  heap_.retire_records();
  index_.reset(0);
  removals_ = {};
  emptying_.reset();
  totals_.items = totals_.ending = totals_.bytes = totals_.encoded = doomed_bytes_ = 0;
  changed_ = true;
  for (std::uint32_t slot = 0; slot < responses.size(); ++slot) {
    if (const auto& kept = responses[slot]) store_response(slot, *kept);
  }
}

std::uint64_t TableWriter::size() {
  free_expired(UINT64_MAX);
  return totals_.items;
}

void TableWriter::for_each(const Visitor& visit) {
  index_.for_each([&](std::uint64_t record) {
    if (!alive(record)) return;
    const shm::Stored item = table_.stored(record);
    if (!item.response && (item.end > totals_.now || item.end == shm::kNoEnd))
      visit(item.key, {item.value, Time{std::chrono::nanoseconds{item.end}}});
  });
}

[[gnu::flatten]] void TableWriter::prefetch(std::span<const std::string_view> keys) {
  std::uint64_t hashes[shm::Reader::kLongestRun];
  const std::size_t count = std::min(keys.size(), std::size(hashes));
  for (std::size_t i = 0; i < count; ++i) index_.prefetch(hashes[i] = hash_of(keys[i]));
  for (std::size_t i = 0; i < count; ++i) prefetch_record(hashes[i], keys[i].size());
}

void TableWriter::store_response(std::uint32_t slot, std::string_view value) {
  write_rare(ResponseKey{slot}.bytes(), value, shm::kNoEnd,
             Shape::of(sizeof slot, value.size(), Shape::kResponse));
  totals_.slots = std::max<std::uint64_t>(totals_.slots, slot + 1);
}

std::optional<std::string_view> TableWriter::response(std::uint32_t slot) {
  const ResponseKey key{slot};
  const std::uint64_t record =
      index_.record_at(place_of(key.bytes(), hash_of(key.bytes()), Shape::kResponse));
  return record != 0 ? std::optional{table_.stored(record).value} : std::nullopt;
}

// Nobody reads a table that is being loaded, so it may publish as it goes.
void TableWriter::load(Reader& in) {
  loading_ = true;
  KeyedStore::load(in);
  loading_ = false;
}

void TableWriter::begin_save() {
  const shm::Root root = seal(totals_.position);
  saving_.emplace(Saving{root.version, ItemEncoder(root)});
}

bool TableWriter::save_slice(Writer& out, std::size_t bytes) {
  return !saving_ || saving_->encoder.slice(table_, out, bytes);
}

}  // namespace unilog::daemon
