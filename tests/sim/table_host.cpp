#include "tests/sim/table_host.hpp"

namespace unilog::sim {

TableHost::TableHost(World& world, const Actor& me, const detail::ObjectLog& object)
    : world_(world), scenario_(*world.scenario.table), object_(object), taken_over_(take_over()) {
  world.trace(me, taken_over_ ? "has taken the table over" : "makes a table");
  if (taken_over_) return;
  file_ = world.tables.create();
  daemon::TableWriter::format(*file_, object.history.object_id, world.random.next());
  keep_table();
}

void TableHost::keep_table() {
  pool_.emplace(pool_file_, world_.scenario.log_size, world_.random.next());
  table_.emplace(*file_, detail::keyed_kv(), scenario_.max_bytes, scenario_.tuning, &*pool_);
}

// A real keeper makes a new table in place of a damaged one. Here nothing but a bug can have damaged it.
bool TableHost::take_over() try {
  if (object_.log.header().table.load() <= shm::kOnlyBoard) return false;
  // Only once, since a client gives up if two tables in a row go while it opens a stand-in.
  if (!world_.report.saw(Event::table_replaced) && world_.random.one_in(scenario_.new_table_odds))
    return false;
  file_ = world_.tables.open();
  const std::uint64_t position = shm::TableView(*file_).root().position;
  const detail::History& history = object_.history;
  if (!history.stand_in() && (position == 0 || position < history.checkpoint_position())) return false;
  keep_table();
  world_.report.note(Event::took_over);
  return true;
} catch (const shm::Damaged& error) {
  throw Violation{Check::table, cat("a new keeper finds that ", error.what())};
}

void TableHost::share(daemon::Keeper& keeper) {
  keeper_ = &keeper;
  table_->use_board(object_.log, world_.tables.board(), keeper.replica());
  file_->before_backing = [this] { tend(); };
  if (!taken_over_) {
    shm::Word& id = object_.log.header().table;
    if (id.load() != 0) id.store(shm::kOnlyBoard);
    file_->give_name();
    id.store(world_.random.next() | 2);
    world_.scheduler.wake_all(&id);
  }
  if (object_.log.lazy()) table_->shared_name = [] { return "table"; };
}

void TableHost::tend() {
  if (world_.random.one_in(scenario_.shortage_odds)) keeper_->make_room();
}

// Eviction leaves the last key.
bool TableHost::tidy() const {
  const shm::Root& root = table_->published();
  return table_->settled() &&
         (scenario_.max_bytes == 0 || root.bytes <= scenario_.max_bytes || root.items < 2) &&
         (world_.phase != World::Phase::close || pool_is_tidy());
}

// With every client gone, each extent is free unless a record or the journal refers to it.
bool TableHost::pool_is_tidy() const {
  const std::vector<std::uint64_t> owners = world_.pool.owners();
  if (owners.empty()) return true;
  std::vector<bool> in_table(owners.size());
  shm::TableView table(*file_);
  shm::TableView::Cursor cursor;
  while (const auto item = table.next(table_->published(), cursor)) {
    if (item->pooled) in_table[item->pooled->extent] = true;
  }
  const std::vector<std::uint64_t> journals = object_.history.journals();
  const bool journal_refers = object_.durability == Durability::memory && !journals.empty();
  for (std::size_t number = 0; number < owners.size(); ++number) {
    if (owners[number] < shm::Extent::kHeld || in_table[number]) continue;
    if (is_held(owners[number]) || !journal_refers || owners[number] - shm::Extent::kKept < journals.front())
      return false;
  }
  return true;
}

}  // namespace unilog::sim
