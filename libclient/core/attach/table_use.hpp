// A handle's use of an object's shared table, and its choice between that and a replica.
//
// The shared table opens at once and costs no private memory, so a handle starts with it. A replica answers
// sooner, but has to be loaded and to replay every write. So a handle that is free to choose takes one only
// for a small table that it reads often enough to pay for that, and drops it when that ends.
#pragma once

#include "libclient/core/attach/board_use.hpp"
#include "libclient/core/protocol/table_driver.hpp"

namespace unilog::detail {

class TableUse {
 public:
  enum class Want : std::uint8_t { either, shared, replica };

  TableUse(const Attachment& attachment, const KeyedType& keyed, Proposer* proposer, Want want,
           std::chrono::nanoseconds timeout);

  BoardUse& board() { return board_; }
  void insist_on_replica() { want_ = Want::replica; }

  // A new segment has no table until its keeper has loaded the state. Rather than load a large one as well,
  // this waits for that if the daemon runs.
  void await_table(const InstanceDirectory& instance);
  // Throws Error(failed), with the cause, unless there is a shared table.
  void require_table();

  // Null while the object has no shared table that this process can use.
  TableDriver* driver() {
    if (log_.header().table.load() != table_id_) [[unlikely]]
      open();
    return driver_ ? &*driver_ : nullptr;
  }
  // Before a write. It throws as `BoardUse::admit` does.
  void admit(Request& request) {
    if (board_.board() == nullptr) [[unlikely]]
      driver();
    board_.admit(request);
  }
  // After TableGone.
  void give_up();

  // The driver for the next call, or null if a replica should serve it. `replica` is the one that the handle
  // has.
  TableDriver* pick(const Replica* replica) {
    if (want_ == Want::replica || driver() == nullptr) return nullptr;
    if (--until_review_ == 0 || (replica != nullptr && replica->position() < log_.header().floor.load()))
        [[unlikely]]
      review(replica);
    return on_replica_ ? nullptr : &*driver_;
  }

  // For a call that is no lookup, with what it would cost on the shared table, in lookups.
  void count_call(std::uint64_t cost) { other_calls_ += cost; }

  void end_look() {
    if (driver_) driver_->end_look();
  }

  // Fills a new replica, unless it is better left to load the history.
  void seed(Replica& replica);

 private:
  static constexpr unsigned kCallsBetweenReviews = 256;

  void open();
  void review(const Replica* replica);
  std::uint64_t calls() const;

  const Attachment& attachment_;
  const shm::Log& log_;
  const KeyedType& keyed_;
  Proposer* proposer_;
  Want want_;
  std::chrono::nanoseconds timeout_;
  BoardUse board_;
  std::uint64_t table_id_ = 0;
  std::unique_ptr<TableFile> file_;
  std::optional<TableDriver> driver_;

  bool on_replica_ = false;
  unsigned until_review_ = kCallsBetweenReviews;
  std::uint64_t other_calls_ = 0;
  std::uint64_t calls_before_ = 0;  // these two at the start of the stretch that is being watched
  std::uint64_t tail_before_ = 0;
};

}  // namespace unilog::detail
