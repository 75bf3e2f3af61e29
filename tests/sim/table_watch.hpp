// Compares each version of the shared table with the truth, in the step that shows it to clients.
#pragma once

#include <map>

#include "tests/sim/table_files.hpp"

namespace unilog::sim {

class World;

class TableWatch {
 public:
  explicit TableWatch(World& world) : world_(world) {}

  // After each step of a keeper. Throws Violation.
  void look();

 private:
  void check_version(const shm::Root& root);
  void note_record(const shm::Root& root, std::uint64_t offset);

  World& world_;
  std::uint64_t id_ = 0;
  std::unique_ptr<shm::TableMemory> file_;
  std::optional<shm::TableView> table_;
  std::uint64_t count_ = 0;
  shm::Root last_;
  std::map<std::uint64_t, std::uint64_t> born_;  // of the last record that was seen at each offset
};

}  // namespace unilog::sim
