#include "tests/sim/table_watch.hpp"

#include "tests/sim/kv_oracle.hpp"
#include "tests/sim/world.hpp"

namespace unilog::sim {

void TableWatch::look() {
  const shm::Header& header = world_.log.header();
  const std::uint64_t id = header.table.load();
  if (id <= shm::kOnlyBoard) return;
  const bool another = std::exchange(id_, id) != id;
  if (another) {
    file_ = world_.tables.open();
    table_.emplace(*file_);
    last_ = table_->root();
    born_.clear();
  }
  if (another || table_->header().published.load() != count_) {
    const shm::Root root = table_->root(count_);
    check_version(root);
    if (root.places != last_.places)
      world_.report.note(root.places > last_.places ? Event::index_grew : Event::index_shrank);
    last_ = root;
  }
  require(header.floor.load() <= last_.position, Check::table, "the floor has passed the table's ",
          last_.position, " entries");
}

void TableWatch::check_version(const shm::Root& root) {
  const PlainStore& truth = static_cast<KvOracle&>(world_.oracle).after(root.position);
  const auto expect = [&](bool holds, const char* otherwise) {
    require(holds, Check::table, "version ", root.version, " of the table, after ", root.position,
            " entries, ", otherwise);
  };
  world_.check_committed(root.position);
  expect(root.position >= last_.position, "has gone back");
  expect(Time{Nanos{root.now}} == truth.now, "has a wrong time");

  std::uint64_t items = 0;
  std::uint64_t alive = 0;
  std::string value;
  shm::TableView::Cursor cursor;
  while (const auto item = table_->next(root, cursor)) {
    note_record(root, item->offset);
    if (item->response) continue;
    ++items;
    if (item->pooled) world_.report.note(Event::pooled_record);
    expect(item->end >= root.deadline, "has a key that expires before its deadline");
    if (item->end <= root.now) continue;
    ++alive;
    const auto held = truth.items.find(item->key);
    expect(held != truth.items.end() && held->second.value == item->value &&
               held->second.end == Time{Nanos{item->end}},
           "has a wrong item");
    std::int64_t end = 0;
    const auto found = table_->find(root, held->first, detail::hash(held->first, table_->seed()), value, end);
    expect(found == shm::TableView::Found::yes && value == held->second.value,
           "has an item that its index lacks");
  }
  expect(alive == truth.items.size() && items == root.items, "has a wrong number of items");
}

// A record that is born with no new entry has been moved.
void TableWatch::note_record(const shm::Root& root, std::uint64_t offset) {
  const std::uint64_t born = table_->head(offset).born.load();
  if (born <= last_.version) return;
  if (std::exchange(born_[offset], born) != 0) world_.report.note(Event::record_reused);
  if (root.position == last_.position) world_.report.note(Event::record_moved);
}

}  // namespace unilog::sim
