// The seam between the keeper and the file of its shared table, and the sizes by which it manages that.
#pragma once

#include <vector>

#include "shm_layout/table_view.hpp"

namespace unilog::daemon {

class TableSpace : public shm::TableMemory {
 public:
  // Puts memory behind a part of the file, which grows if it must. New memory is zeroed.
  virtual void back(std::uint64_t offset, std::uint64_t size) = 0;
  // Whether so much more would still leave memory to spare.
  virtual bool has_room(std::uint64_t /*size*/) const { return true; }
  // Gives a part that was backed to the system.
  virtual void release(std::uint64_t offset, std::uint64_t size) = 0;
  // Of the pins that other processes hold, in rising order.
  virtual std::vector<std::uint64_t> marks() = 0;
};

// Tests make these small, so that everything happens within a few entries.
struct TableTuning {
  std::uint64_t smallest_block = 64 << 10;  // a power of two
  std::uint64_t entries_per_version = 256;
  std::uint64_t grace_bytes = 64 << 10;     // of changes, before a version stops being intact
  std::uint64_t courtesy_bytes = 32 << 20;  // the least waste that is borne for a pin that asks for lookups
  std::uint64_t slack_bytes = 4 << 20;   // waste that is not worth moving records for, while there is traffic
  std::uint64_t cleared_singly = 16384;  // a table with more items is cleared by retiring its blocks
};

}  // namespace unilog::daemon
