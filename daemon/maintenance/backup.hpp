// An object with its retained history and its payloads in one file. Neither direction needs a plugin.
#pragma once

#include "daemon/maintenance/history_copy.hpp"
#include "daemon/objects/lifecycle.hpp"

namespace unilog::daemon {

// Version 2 has a byte limit. Version 3 may also have payloads, and checkpoints of version 3.
inline constexpr FileKind kBackupFile{"UNILGBAK", 1, "backup", 3};

// Writes the file without syncing it. Throws Error(damaged) if the present state cannot be had.
void write_backup(Snapshot& snapshot, File& file, Progress& progress);

class Backup {
 public:
  Backup(std::unique_ptr<File> file, const std::string& path);

  const std::string& name() const { return name_; }
  const Manifest& manifest() const { return manifest_; }
  std::uint64_t end() const { return stream_.header().position; }

  // Fills and syncs an empty history with the first `count` entries' worth. It reads the whole file, once.
  // Throws Error(gap) if the file lacks entries or payloads for that.
  Start unpack(History history, Durability durability, std::uint64_t count);
  // Throws what `unpack` would, and writes nothing. It takes the place of that one reading.
  void check() { read_into({}); }

 private:
  void read_into(HistoryBuilder&& builder);

  StreamReader stream_;
  std::string name_;
  Manifest manifest_;
  Time clock_;
};

}  // namespace unilog::daemon
