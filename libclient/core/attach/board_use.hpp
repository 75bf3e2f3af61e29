// A client's use of a keyed object's board: it counts lookups, refuses what cannot be stored, and lets the
// keeper catch up. An object whose keeper has made no board yet does without.
#pragma once

#include "libclient/core/attach/attachment.hpp"
#include "libclient/core/os/shared_mapping.hpp"
#include "libclient/core/replay/entry.hpp"
#include "libclient/core/types/keyed_type.hpp"

namespace unilog::detail {

class BoardUse {
 public:
  BoardUse(const Attachment& attachment, const KeyedType& keyed);

  // Opens the board if it has appeared, and takes the table's seed from it.
  void refresh();
  const shm::Board* board() const { return board_ ? &*board_ : nullptr; }

  // It keeps its address. A handle with no slot counts in private memory.
  const Meter& meter() const { return meter_; }

  // Says that somebody reads the shared table, and so pays for each entry by which the keeper is behind.
  void note_reading(std::uint64_t position) const {
    if (board_ && attachment_.seat()) board_->header().read_at.set(position);
  }

  // Before a write. Throws Error(too_large) for an item that can never fit, and Error(log_full) if the
  // request may add to the table while shared memory is nearly full.
  void admit(Request& request) const {
    if (request.header().size > surely_fits_ || wanted_free_->get() != 0) [[unlikely]]
      check(request);
  }

  // After a write. Now and then it wakes a keeper that is behind, and with `may_sleep` gives way to it for a
  // bounded time. Once a keeper has stood still through such a sleep, nobody sleeps until it has moved.
  void pace(const Request& request, bool may_sleep) {
    unpaced_ += request.header().size + kItemBytes;
    if (unpaced_ >= pace_bytes_) [[unlikely]]
      give_way(request.header().size, may_sleep);
  }

 private:
  static constexpr std::uint64_t kItemBytes = 64;  // about what an item takes beside its key and value

  std::uint64_t largest_item(Request& request) const;
  bool crowded() const;
  void check(Request& request) const;
  void give_way(std::uint64_t entry_bytes, bool may_sleep);
  void await_turn(std::uint64_t applied);
  void await_position(std::uint64_t applied, std::uint64_t wanted);

  const Attachment& attachment_;
  const KeyedType& keyed_;
  const std::uint64_t max_bytes_;
  const std::uint64_t surely_fits_;
  const std::uint64_t pace_bytes_;
  std::optional<SharedMapping> mapping_;
  std::optional<shm::Board> board_;
  shm::Hint never_;
  const shm::Hint* wanted_free_ = &never_;
  std::unique_ptr<shm::Tally> own_tally_ = std::make_unique<shm::Tally>();
  Meter meter_{own_tally_.get()};
  std::uint64_t unpaced_ = 0;
  std::uint64_t paced_at_ = 0;  // the tail at the last look
};

}  // namespace unilog::detail
