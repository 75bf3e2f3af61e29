// The files that hold an object's past, and how they are named.
//
//   checkpoint       the newest; it is replaced by a rename, so opening it cannot lose a race
//   checkpoint-N     an older one, of the first N entries
//   journal-N        entries from position N on
//   payload-L-E-S    the bytes of a payload; see payload_file.hpp
//
// The state of a large `memory` object with a shared table would be in memory twice. There the newest
// checkpoint is only a stand-in: it says that the table holds at least so many entries, and a reader gets the
// table's image.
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

inline constexpr FileKind kStandInFile{"UNILGCKP", 2, "checkpoint"};
inline constexpr FileKind kExtendedCheckpointFile = kCheckpointFile.in_version(3);

struct StandIn {
  std::uint64_t position;
  std::string table;  // its name in shared memory
};

struct History {
  Directory& files;
  std::uint64_t object_id;

  // In rising order.
  std::vector<std::uint64_t> journals() const;
  std::vector<std::uint64_t> older_checkpoints() const;

  // Null if there is no such file. Its header gives the position; `Replica::load` reads the rest.
  std::unique_ptr<StreamReader> open_checkpoint(const std::string& name = kNewestCheckpoint) const;

  // The file that this reads. After a stand-in, its position may be beyond the end of the journal.
  std::unique_ptr<File> open_checkpoint_file(const std::string& name = kNewestCheckpoint) const;
  // Empty unless the newest checkpoint is one.
  std::optional<StandIn> stand_in() const;
  // Of the newest checkpoint as it is stored, or 0. The journal goes on from there.
  std::uint64_t checkpoint_position() const;

  // Writes the file without syncing it.
  void write_checkpoint(File& file, const Replica& replica) const;
  void write_stand_in(File& file, const StandIn& stand_in) const;
};

inline bool is_extended(const StreamReader& checkpoint) {
  return checkpoint.header().version == kExtendedCheckpointFile.version;
}

inline void load_checkpoint(StreamReader& checkpoint, Replica& replica) {
  replica.load(checkpoint.in(), checkpoint.header().position);
}

}  // namespace unilog::detail
