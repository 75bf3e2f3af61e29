// The keeper's side of an object's pool: it makes the pool, knows what refers to each extent, and frees them.
// shm_layout/pool_layout.hpp has the invariants. A new keeper learns all of this from the pool and the table.
#pragma once

#include <chrono>
#include <deque>
#include <vector>

#include "shm_layout/pool.hpp"

namespace unilog::daemon {

// The seam between the keeper and the pool's file.
class PoolSpace : public shm::PoolMemory {
 public:
  // Makes the file so long, and first makes it if there is none. These two return whether they could.
  virtual bool resize(std::uint64_t size) = 0;
  // Lets clients find a new file. One that fails is dropped.
  virtual bool show() = 0;
  // The bytes of memory that the pool may still take.
  virtual std::uint64_t room() = 0;
  // Other processes need the entries before this position.
  virtual std::uint64_t pinned_to() = 0;
  // False while a client is attached that cannot read a pool.
  virtual bool welcome() = 0;
};

class KeptPool {
 public:
  using Clock = std::chrono::steady_clock;

  // Throws shm::Damaged and shm::WrongVersion.
  KeptPool(PoolSpace& space, std::uint64_t log_size, std::uint64_t id);

  shm::Pool& pool() { return pool_; }
  bool made() const { return made_; }

  // The entry of the stub at `position`, where it stands. It lasts until `tend`. Throws shm::Damaged.
  shm::Run take(std::uint64_t position, const shm::Run& stub);

  // For the table, whose first version is the one that is given to `begin`.
  void begin(std::uint64_t version);
  // If the value is the bulk of the entry that was taken last, a record that is born in `version` may hold
  // the result in its place.
  std::optional<shm::Reference> adopt(std::string_view value, std::uint64_t version);
  // For a record that the last keeper left.
  void keep(const shm::Reference& value);
  // No record from `version` on refers to it, or to any.
  void drop(std::uint32_t extent, std::uint64_t version);
  void drop_all(std::uint64_t version);
  // No version before `barrier` can be pinned but those that are.
  void move_horizon(std::uint64_t barrier, const std::vector<std::uint64_t>& pinned);
  bool waits_for_horizon() const { return !dying_.empty() || !pinned_.empty(); }

  // In the entries from that position on.
  std::uint64_t bytes_from(std::uint64_t position) const;
  // The first position from which there are at most so many.
  std::uint64_t position_leaving(std::uint64_t bytes) const;
  // Neither the log nor the journal has the entries before `position` any longer.
  void forget_entries(std::uint64_t position);

  // Makes the pool once large values are common, offers what is free, and takes back what dead clients held.
  // `applied` entries have been taken.
  void tend(const shm::Log& log, shm::Seat seat, std::uint64_t applied, Clock::time_point now);
  // Gives the system the memory that has been free since then.
  void give_back(const shm::Log& log, shm::Seat seat, std::uint64_t published, Clock::time_point freed_by);

 private:
  struct Use {
    std::uint32_t holds = 0;  // by the log and the table
    bool in_table = false;
    bool listed = false;                       // in `free_`
    std::uint64_t born = 0;                    // the version in which the table took it
    std::uint64_t turn = 0;                    // 1 + that of its last offer
    std::optional<std::uint64_t> unseen_from;  // once it is free: a position from which no call can reach it
    Clock::time_point freed;
  };
  struct Logged {
    std::uint64_t position;
    std::uint64_t bytes_before;  // in all earlier ones
    std::uint32_t extent;
  };
  struct Dying {
    std::uint64_t born;
    std::uint64_t died;
    std::uint32_t extent;
  };
  struct Orphan {
    std::uint64_t tail;  // after its holder had gone
    std::uint64_t owner;
    std::uint32_t extent;
  };

  shm::Extent& extent(std::uint32_t number) { return pool_.header().extent[number]; }
  shm::Placement place_of(std::uint32_t number) { return {extent(number).place.load()}; }
  Use& use_of(std::uint32_t number);
  void take_over();
  bool make();
  void note_logged(std::uint64_t position, std::uint32_t number);
  void let_go(std::uint32_t number);
  void list(std::uint32_t number);
  void offer();
  void grant(const shm::Log& log);
  void sweep(const shm::Log& log);
  void free_orphans();
  void empty(std::uint32_t number);

  PoolSpace& space_;
  const std::uint64_t log_size_;
  const std::uint64_t id_;  // for a new pool
  shm::Pool pool_;
  bool made_ = false;
  std::uint64_t copied_bytes_ = 0;  // of large values that the table could not refer to

  std::vector<Use> uses_;
  std::deque<Logged> logged_;
  std::uint64_t logged_bytes_ = 0;
  std::deque<Dying> dying_;
  std::vector<Dying> pinned_;
  std::vector<std::uint64_t> pins_;
  std::vector<Orphan> orphans_;
  std::vector<std::vector<std::uint32_t>> free_{shm::kPoolClasses};  // not offered yet

  shm::Reference taken_;
  std::string_view taken_bytes_;
  std::uint64_t applied_ = 0;
  std::uint64_t granted_ = 0;
  Clock::time_point now_;
  Clock::time_point sweep_due_;
};

}  // namespace unilog::daemon
