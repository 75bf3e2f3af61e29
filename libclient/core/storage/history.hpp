// The files that hold an object's past, and how they are named.
//
//   checkpoint       the newest; it is replaced by a rename, so opening it cannot lose a race
//   checkpoint-N     an older one, of the first N entries
//   journal-N        entries from position N on
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "libclient/core/replay/replica.hpp"
#include "libclient/core/storage/blocks.hpp"

namespace unilog::detail {

inline const std::string kNewestCheckpoint = "checkpoint";
std::string checkpoint_name(std::uint64_t position);
std::string journal_name(std::uint64_t first);

struct History {
  Directory& files;
  std::uint64_t object_id;

  // In rising order.
  std::vector<std::uint64_t> journals() const;
  std::vector<std::uint64_t> older_checkpoints() const;

  // Null if there is no such file. Its header gives the position; `Replica::load` reads the rest.
  std::unique_ptr<StreamReader> open_checkpoint(const std::string& name = kNewestCheckpoint) const;

  // Writes the file without syncing it.
  void write_checkpoint(File& file, const Replica& replica) const;
};

inline void load_checkpoint(StreamReader& checkpoint, Replica& replica) {
  replica.load(checkpoint.in(), checkpoint.header().position);
}

}  // namespace unilog::detail
