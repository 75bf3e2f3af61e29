// Keeps one object:  replay -> journal -> raise the floor,  and  checkpoint -> drop the journal that it
// covers.
//
// The replica of a keyed object runs on the shared table, and the floor follows that too.
//
// It may be killed at any instruction. All that its successor needs is in history and in the segment, because
// the floor never passes what the journal has committed. It reaches the world only through seams, so the
// simulator runs this same code.
#pragma once

#include <chrono>

#include "daemon/keeper/checkpointer.hpp"
#include "daemon/objects/journal_writer.hpp"
#include "daemon/table/kept_table.hpp"
#include "libclient/core/protocol/proposer.hpp"
#include "libclient/core/storage/instance_directory.hpp"
#include "shm_layout/reclaimer.hpp"
#include "shm_layout/trimmer.hpp"

namespace unilog::daemon {

struct Recovery {
  JournalEnd end;
  std::uint64_t journal_bytes = 0;  // since the newest checkpoint
};

// Brings a new replica to the end of history, and writes nothing there. One that runs on a table which was
// taken over may be further already; then history is only checked. `unseen` is the replica's table if no
// client can read that yet.
Recovery recover(History history, Replica& replica, KeptTable* unseen = nullptr, KeptPool* pool = nullptr);

class Keeper {
 public:
  using Clock = std::chrono::steady_clock;

  // The longest that an entry waits for its commit to start.
  static constexpr std::chrono::milliseconds kCommitInterval{100};

  // Throws shm::Damaged, or Error, unless the log goes on where history ends.
  Keeper(const ObjectLog& object, const Manifest& manifest, Replica& replica, const Recovery& recovery,
         shm::Locks& locks, Background& background, KeptTable* table = nullptr);

  // One bounded round of work. Returns whether another is due at once. A storage error does not throw: it
  // goes to the segment's notice, and the work is tried again.
  bool step(Clock::time_point now);

  // Replays everything up to the present tail, and lets what is due expire.
  void drain();
  // Frees the slots of dead clients, and tells a state that asks which of its clients are gone.
  void reap();
  shm::Seat seat() const { return proposer_.seat(); }

  // If it is set, it gets each run of entries after the replica and before the journal.
  std::function<void(shm::Run)> before_journal;

  // Frees the memory and the history that the object can spare. It may be called in the middle of an entry.
  void make_room();
  bool table_is_checkpoint() const { return checkpointer_.stands_in(); }

  // Writes a checkpoint of all that is replayed, even if there is one, which may be damaged. Then it reclaims
  // all that it can. Returns a ticket for `served`.
  std::uint64_t request_checkpoint() { return ++requests_; }
  bool served(std::uint64_t ticket) const { return ticket <= requests_served_; }

  // Commits everything in the log. These throw on a storage error.
  void flush();
  void close();
  // Puts the whole state in one checkpoint, for a log that takes no more entries.
  void conclude();

  const Replica& replica() const { return replica_; }
  std::uint64_t replayed_bytes() const { return replayed_bytes_; }
  std::uint64_t committed() const { return journal_.committed(); }
  // Seen before the writers of the last commit were released, so it has none of their next entries.
  std::uint64_t tail_at_commit() const { return tail_at_commit_; }
  std::uint64_t checkpointed() const { return checkpointer_.position(); }
  std::optional<std::uint64_t> checkpoint_under_way() const { return checkpointer_.running(); }
  std::uint64_t checkpoint_bytes() const { return checkpointer_.bytes(); }
  bool writing() const { return journal_.writing() || checkpointer_.writing(); }
  bool busy() const {
    return committed() < replica_.position() || checkpointer_.running() || !served(requests_) ||
           (table_ != nullptr && !table_->settled());
  }
  const std::string& storage_error() const {
    return journal_fault_.text.empty() ? checkpoint_fault_.text : journal_fault_.text;
  }

 private:
  struct Fault {
    std::string text;
    Clock::time_point retry_at;
  };

  void replay_once(std::uint64_t tail);
  void journal(const shm::Run& logged, const shm::Run& entries);
  void keep_pool(Clock::time_point now);
  void forget_pooled_entries();
  template <class Work>
  void while_live(Work work);
  bool tick_is_due();
  void help();
  void log_departures();
  void journal_what_the_table_has(std::uint64_t from);
  void publish_table();
  bool keep_table(Clock::time_point now, std::uint64_t replayed);
  void shed_history(bool idle);
  std::optional<StandIn> stand_in() const;
  std::uint64_t reclaimable() const;
  bool on_disk() const { return object_.durability != Durability::memory; }
  bool holds(unsigned groups) const;
  bool buffer_full() const;
  void write_journal(Clock::time_point now, bool at_tail);
  void start_checkpoint_if_due();
  bool continue_checkpoint();
  bool checkpoint_work_due() const;
  bool checkpoint_is_journaled() const { return committed() >= checkpointer_.running(); }
  void reclaim(bool everything = false);
  void publish();
  std::uint64_t checkpoint_threshold() const;
  template <class Work>
  void attempt(Fault& fault, Clock::time_point now, Work work);

  const ObjectLog& object_;
  const Manifest& manifest_;
  Replica& replica_;
  KeptTable* table_;
  KeptPool* pool_;
  shm::Locks& locks_;
  shm::Reader reader_;
  shm::Reclaimer reclaimer_;
  JournalWriter journal_;
  Checkpointer checkpointer_;
  Proposer proposer_;
  shm::Trimmer trimmer_{object_.log, proposer_.seat()};
  Request outcome_;

  std::uint64_t replayed_bytes_ = 0;
  std::uint64_t sliced_at_ = 0;          // `replayed_bytes_` at the last slice
  std::uint64_t journal_bytes_;          // since the newest checkpoint
  std::uint64_t bytes_being_saved_ = 0;  // the part of those that the running checkpoint covers
  std::uint64_t requests_ = 0;
  std::uint64_t requests_being_saved_ = 0;
  std::uint64_t requests_served_ = 0;
  std::optional<std::uint64_t> proposed_for_;
  std::uint64_t published_ = 0;
  std::uint64_t tail_at_commit_ = 0;
  Clock::time_point last_commit_;
  Clock::time_point last_replay_;
  std::uint64_t largest_table_ = 0;        // in bytes, since history was last shed
  std::optional<std::uint64_t> shedding_;  // the request for a checkpoint after which it will be
  Fault journal_fault_;
  Fault checkpoint_fault_;
};

}  // namespace unilog::daemon
