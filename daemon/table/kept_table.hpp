// What the keeper of a keyed object does beside replaying: it publishes its table, frees memory in it, and
// logs evictions. It reaches the world only through seams, so the simulator runs this same code.
#pragma once

#include <unilog/detail/batch_encoder.hpp>

#include "daemon/table/table_writer.hpp"
#include "libclient/core/protocol/proposer.hpp"
#include "libclient/core/types/keyed_type.hpp"

namespace unilog::daemon {

class KeptTable {
 public:
  using Clock = std::chrono::steady_clock;

  // The space holds a table, which may be empty. The pool has served no other table. Throws shm::Damaged.
  KeptTable(TableSpace& space, const KeyedType& keyed, std::uint64_t max_bytes,
            const TableTuning& tuning = {}, KeptPool* pool = nullptr);

  // The one replica that runs on this table, at the table's position.
  Replica make_replica();
  // Before `evict` and `tend`.
  void use_board(const shm::Log& log, const shm::Board& board, const Replica& replica);

  const shm::Root& published() const { return writer_.published(); }
  std::uint64_t seed() { return writer_.table().seed(); }
  shm::BoardHeader* board() const { return board_ ? &board_->header() : nullptr; }
  bool crowded() const { return board_ && board_->header().wanted_free.get() != 0; }
  KeptPool* pool() const { return pool_; }
  bool settled() const { return writer_.settled(); }

  // Shows clients the replica's state, which they must be allowed to see by now.
  void publish(Replica& replica);
  void publish_if_due(Replica& replica) {
    if (replica.position() - published().position >= tuning_.entries_per_version || writer_.grace_is_over())
      publish(replica);
  }
  // Wakes the writers that have given way to the keeper.
  void show_progress();

  // Logs the removal of keys until the table will be within its limit. Returns whether it placed any entry.
  bool evict(Proposer& proposer);

  // With about `bytes` of work. Returns whether more is due at once.
  bool free_expired(std::uint64_t bytes) { return writer_.free_expired(bytes); }
  // The same, and it frees other memory too.
  bool tend(Clock::time_point now, std::uint64_t bytes, bool idle);
  // Gives the system the memory that has been free since then.
  void give_back(Clock::time_point freed_by);

  // Gives the table's name in shared memory, if a checkpoint may stand for it.
  std::function<std::optional<std::string>()> shared_name = [] { return std::nullopt; };

 private:
  void choose_victims();

  const KeyedType& keyed_;
  const std::uint64_t max_bytes_;
  const TableTuning tuning_;
  KeptPool* pool_;
  TableWriter writer_;
  const shm::Log* log_ = nullptr;
  std::optional<shm::Board> board_;
  Meter meter_;
  std::vector<std::uint64_t> stored_after_;  // of each slot's response in the table
  Writer response_;
  std::deque<Request> evictions_;  // that the log has had no room for
  Clock::time_point horizon_due_;
  Clock::time_point giving_due_;
};

}  // namespace unilog::daemon
