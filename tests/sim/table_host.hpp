// What a keeper's process does for a keyed object: it takes the last keeper's table over or makes one, and
// shows it to the clients.
#pragma once

#include "daemon/keeper/keeper.hpp"
#include "tests/sim/world.hpp"

namespace unilog::sim {

class TableHost {
 public:
  TableHost(World& world, const Actor& me, const detail::ObjectLog& object);

  daemon::KeptTable& table() { return *table_; }
  // Null if it was taken over.
  daemon::KeptTable* unseen() { return taken_over_ ? nullptr : &*table_; }

  void share(daemon::Keeper& keeper);
  // After each round of the keeper.
  void tend();
  // Whether the keeper has nothing left to do in the table, which is within its limit, or in the pool.
  bool tidy() const;

 private:
  bool take_over();
  void keep_table();
  bool pool_is_tidy() const;

  World& world_;
  const TableScenario& scenario_;
  const detail::ObjectLog& object_;
  PoolFile::Mapping pool_file_{world_};
  std::optional<daemon::KeptPool> pool_;
  std::unique_ptr<TableFiles::Mapping> file_;
  std::optional<daemon::KeptTable> table_;
  const bool taken_over_;
  daemon::Keeper* keeper_ = nullptr;
};

}  // namespace unilog::sim
