#include "shm_layout/table_view.hpp"

#include "shm_layout/log.hpp"

namespace unilog::shm {

TableView::TableView(TableMemory& memory, Pool* pool)
    : memory_(memory),
      pool_(pool != nullptr ? pool : memory.pool()),
      base_(memory.map(sizeof(TableHeader))),
      seed_(header().seed) {
  if (header().magic != kTableMagic) throw Damaged("its shared table does not start with a header");
  if (header().version != kTableVersion) {
    throw WrongVersion("the shared table has format version " + std::to_string(header().version) +
                       ", and this program knows version " + std::to_string(kTableVersion));
  }
}

void TableView::grow(std::uint64_t size) {
  const std::uint64_t extent = header().extent.load();
  if (size > extent || extent > kMaxTableBytes) throw Damaged("its shared table points outside itself");
  base_ = memory_.map(extent);
  size_ = extent;
}

// While the count is c, the keeper may be writing the root for c + 1.
Root TableView::root(std::uint64_t& count) const {
  Root root;
  do {
    count = header().published.load();
    copy_bytes(&root, &header().roots[count % TableHeader::kRoots], sizeof root);
    fence_after_copy();
  } while (header().published.load() - count >= TableHeader::kRoots - 1);
  if (!std::has_single_bit(root.places) || root.places > kMaxTableBytes / kGrain ||
      root.index > kMaxTableBytes)
    throw Damaged("its shared table has an impossible index");
  return root;
}

// The keeper raises the barrier and then looks for pins, so one of the two sees the other.
std::unique_ptr<Pin> TableView::pin(const Root& root, bool lookups) {
  auto pin = memory_.pin(pin_mark(root.version, lookups));
  if (header().barrier.load() > root.version && !planted(Bug::no_pin_recheck)) pin.reset();
  return pin;
}

TableView::Found TableView::read_pooled(const Root& root, const char* bytes, std::string& value) {
  Reference reference;
  copy_bytes(&reference, bytes, sizeof reference);
  if (!intact(root)) return Found::passed;
  if (pool_ == nullptr || reference.size < value.size())
    throw Damaged("its shared table does not fit its pool");
  return pool_->copy(reference, reference.size - value.size(), value.size(), value.data()) ? Found::yes
                                                                                           : Found::passed;
}

inline TableView::Found TableView::read_chain(const Root& root, std::uint64_t offset, std::string& value,
                                              std::int64_t& end) {
  while (head(offset).born.load() > root.version && !planted(Bug::no_old_versions)) {
    offset = Place::offset(head(offset).link.load());
    if (!intact(root)) return Found::passed;
    if (offset == 0) return Found::no;
  }
  const Shape shape{head(offset).shape.load()};
  const bool alive = head(offset).died.load() > root.version;
  if (!intact(root)) return Found::passed;
  if (!alive) return Found::no;
  const char* const bytes = at(offset, shape.size()) + sizeof(RecordHead) + shape.key_size();
  if (value.size() != shape.value_size()) value.resize(shape.value_size());
  end = kNoEnd;
  if (shape.ends()) copy_bytes(&end, bytes + shape.stored_size(), sizeof end);
  if (shape.pooled()) [[unlikely]]
    return read_pooled(root, bytes, value);
  copy_bytes(value.data(), bytes, value.size());
  return intact(root) ? Found::yes : Found::passed;
}

TableView::Found TableView::find(const Root& root, std::string_view key, std::uint64_t hash,
                                 std::string& value, std::int64_t& end, std::uint64_t flags) {
  const std::uint64_t home = Place::home(hash, root.places);
  for (std::uint64_t i = 0; i < root.places; ++i) {
    const std::uint64_t place = root.index + ((home + i) & (root.places - 1)) * sizeof(Word);
    const std::uint64_t word = reinterpret_cast<Word*>(at(place, sizeof(Word)))->load();
    if (word == Place::kEmpty) break;
    if (!Place::matches(word, hash)) continue;
    if (!intact(root)) return Found::passed;
    const std::uint64_t offset = Place::offset(word);
    __builtin_prefetch(base_ + offset + kLine);
    const Shape shape{head(offset).shape.load()};
    if (shape.key_size() != key.size() || (shape.bits & Shape::kResponse) != flags) continue;
    if (!intact(root)) return Found::passed;
    step();
    if (same_bytes(at(offset, shape.size()) + sizeof(RecordHead), key))
      return read_chain(root, offset, value, end);
  }
  return intact(root) ? Found::no : Found::passed;
}

// A keeper that has given the table up knows nothing of its pins.
void TableView::miss_value() const {
  memory_.check_kept();
  throw Damaged("a value has left its pool");
}

Stored TableView::stored(std::uint64_t offset) {
  const Shape shape{head(offset).shape.load()};
  const char* const key = at(offset, shape.size()) + sizeof(RecordHead);
  const char* const value = key + shape.key_size();
  Stored item{{key, shape.key_size()}, {value, shape.stored_size()}, kNoEnd, shape.response(), offset};
  if (shape.ends()) copy_bytes(&item.end, item.value.end(), sizeof item.end);
  if (!shape.pooled()) return item;
  Reference& reference = item.pooled.emplace();
  copy_bytes(&reference, value, sizeof reference);
  const char* const bytes = pool_ != nullptr ? pool_->find(reference) : nullptr;
  if (bytes == nullptr || reference.size < shape.value_size()) miss_value();
  item.value = {bytes + reference.size - shape.value_size(), shape.value_size()};
  return item;
}

// A place that is used again gets its new start before it loses its old end, and is read the other way round.
std::optional<Stored> TableView::next(const Root& root, Cursor& cursor) {
  for (;;) {
    while (cursor.at >= cursor.end) {
      if (cursor.block >= std::min<std::uint64_t>(header().blocks.load(), TableHeader::kBlocks))
        return std::nullopt;
      const Block& block = header().block[cursor.block++];
      if (block.retired.load() <= root.version || block.opened.load() > root.version) continue;
      cursor.at = block.offset.load() % kMaxTableBytes;
      cursor.end = cursor.at + block.used.load() % kMaxTableBytes;
    }
    const std::uint64_t offset = cursor.at;
    const RecordHead& record = head(offset);
    __builtin_prefetch(base_ + offset + 16 * kLine);
    const bool belongs = record.died.load() > root.version && record.born.load() <= root.version;
    const Shape shape{record.shape.load()};
    if (shape.capacity() < shape.size()) throw Damaged("its shared table has an impossible record");
    cursor.at += shape.capacity();
    if (belongs) return stored(offset);
  }
}

}  // namespace unilog::shm
