// Carries an object's retained history somewhere else, without the code of its type.
#pragma once

#include "daemon/maintenance/snapshot.hpp"
#include "daemon/objects/journal_writer.hpp"
#include "libclient/core/types/carrier_type.hpp"

namespace unilog::daemon {

// Takes a history part by part. The positions never go back.
class HistorySink {
 public:
  virtual ~HistorySink() = default;
  // An extended checkpoint has format version 3.
  virtual void checkpoint(std::uint64_t position, bool extended, const Pieces& pieces) = 0;
  virtual void entries(std::uint64_t first, shm::Run run) = 0;
};

// Whether the snapshot's last state can be had from what it holds.
bool is_whole(const Snapshot& snapshot);

void copy_history(Snapshot& snapshot, HistorySink& sink, Progress& progress);

// Writes the parts before position `count` into an empty history, and finds out which positions they could
// give. Without a history it only checks them.
class HistoryBuilder : public HistorySink {
 public:
  HistoryBuilder(History history, Durability durability, std::uint64_t count)
      : history_(history), durability_(durability), count_(count) {}
  HistoryBuilder() = default;

  void checkpoint(std::uint64_t position, bool extended, const Pieces& pieces) override;
  void entries(std::uint64_t first, shm::Run run) override;
  void payload(PayloadRef payload, const Pieces& pieces);

  // Syncs the files. Throws unless the parts lead to `end`, and to `count`.
  void finish(std::uint64_t end);

 private:
  void move_to(std::uint64_t position);
  void close_journal();

  std::optional<History> history_;
  Durability durability_ = Durability::memory;
  std::uint64_t count_ = 0;
  std::uint64_t position_ = 0;
  bool derivable_ = true;    // the state at `position_`
  std::uint64_t since_ = 0;  // and every state from here to there
  bool reached_ = false;
  std::optional<std::uint64_t> newest_;
  std::optional<JournalWriter> journal_;
};

}  // namespace unilog::daemon
