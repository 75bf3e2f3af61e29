// Reads the journal: at any position while it is being written, or from a position to its end for recovery.
#pragma once

#include <functional>

#include "libclient/core/storage/history.hpp"

namespace unilog::detail {

// Takes the first `count` entries off a run and returns them.
shm::Run take_entries(shm::Run& run, std::uint64_t count);

// The same, but it ends before a stub, which comes by itself.
shm::Run take_up_to_stub(shm::Run& run, std::uint64_t count = UINT64_MAX);

struct BlockBuffers {
  Writer stored;
  Writer entries;
};

// For positions that are known to have been committed.
class JournalReader {
 public:
  explicit JournalReader(History history) : history_(history) {}

  // At least one entry of those from `from` up to `to`; valid until the next call. A stub comes by itself.
  // Empty if no file holds `from`.
  std::optional<shm::Run> read(std::uint64_t from, std::uint64_t to);

  // Lets go of the file, which may have been removed, but remembers the place in it.
  void close() { file_.reset(); }

 private:
  bool open(std::uint64_t position);
  bool find_block(std::uint64_t position);
  bool go_on(std::uint64_t position);

  History history_;
  std::unique_ptr<File> file_;
  std::uint64_t file_first_ = 0;
  std::uint64_t offset_ = 0;        // of the next block
  std::uint64_t offset_first_ = 0;  // the position with which it starts
  BlockBuffers buffers_;
  shm::Run rest_;  // of the block in the buffers
  std::uint64_t rest_first_ = 0;
};

struct JournalEnd {
  std::uint64_t position = 0;  // after the last sound entry
  // The last file, unless a new one is needed to go on from `position`.
  std::optional<std::uint64_t> file;
  std::uint64_t offset = 0;       // after its last sound block
  std::uint64_t last_commit = 0;  // the offset from which no later block vouches that it was synced
  std::uint64_t torn_bytes = 0;   // of an unfinished commit after `offset`
};

// Gives `use` every entry from `from` to the end, and each stub by itself. An unfinished last commit is left
// out. Damage to anything that is known to have been committed throws Error(damaged), which names the place.
JournalEnd scan_journal(History history, std::uint64_t from, const std::function<void(shm::Run)>& use);

}  // namespace unilog::detail
