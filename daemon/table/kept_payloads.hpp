// The keeper's side of the payloads of a queue or a work queue. It makes their pool, stores them in history
// if they must outlast it, and frees what clients have left. shm_layout/loans.hpp has the invariants.
#pragma once

#include <functional>
#include <map>

#include "daemon/table/pool_home.hpp"
#include "libclient/core/types/carrier_type.hpp"
#include "shm_layout/loans.hpp"

namespace unilog::daemon {

class KeptPayloads {
 public:
  using Clock = std::chrono::steady_clock;

  // `await_room` is told why a payload cannot be stored, and may sleep before the next try. It gets an empty
  // text when the payload is stored after all.
  KeptPayloads(PoolHome& home, const ObjectLog& object, const Manifest& manifest, const CarrierType& carrier,
               const Replica& replica, std::function<void(const std::string&)> await_room,
               std::function<bool()> has_role);

  // Before entries of an object on disk are journaled: stores the payloads that they bring.
  void store_brought(shm::Run entries);
  // Before the pool goes: stores every payload that is in use.
  void store_all();

  // `committed` entries are in the journal.
  void tend(shm::Seat seat, std::uint64_t committed, Clock::time_point now);
  // Whether it has work that needs no new entry, and that somebody may be waiting for.
  bool busy() const {
    return !suspects_.empty() || (!idle_lives_.empty() && swept_at_ != replica_.position());
  }

 private:
  // An extent that may have no use. It has been seen with this owner before the tail was `suspects_tail_`.
  struct Suspect {
    std::uint32_t extent;
    std::uint64_t owner;
  };

  void prepare_pool();
  void allow_loans();
  void list_files();
  void store(PayloadRef payload);
  bool pinned();
  bool in_use(std::uint32_t extent, std::uint64_t life) const;
  void sweep(shm::Seat seat, Clock::time_point now);
  void judge(shm::Seat seat);
  void remove_files(std::uint64_t committed);

  PoolHome& home_;
  const ObjectLog& object_;
  const CarrierType& carrier_;
  const Replica& replica_;
  const std::function<void(const std::string&)> await_room_;
  const std::function<bool()> has_role_;
  const std::uint64_t budget_;
  shm::Pool pool_{home_};
  shm::Loans loans_{pool_};

  std::vector<Suspect> suspects_;
  std::uint64_t suspects_tail_ = 0;
  std::vector<std::uint64_t>
      idle_lives_;  // 1 + the life with which each extent was free at the last long look
  // The payloads that have a file. For one with no use, a position at which it had none.
  std::map<PayloadRef, std::optional<std::uint64_t>> files_;
  std::uint64_t swept_at_ = 0;
  Clock::time_point next_sweep_;
  Clock::time_point next_round_;
  Clock::time_point next_long_look_;
};

}  // namespace unilog::daemon
