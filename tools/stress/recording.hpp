// The calls of a round, in memory that outlives the clients.
//
// Invariants:
//  1. A lane has one writer at a time: a client, and its successor once it is dead.
//  2. A record is counted before its call starts, and gets its end after its response. So whenever the writer
//     dies, a call that may have had an effect is there, with no end if its outcome is unknown.
#pragma once

#include <atomic>
#include <span>

#include "tools/check/history.hpp"
#include "tools/stress/workload.hpp"

namespace unilog::stress {

struct Record {
  Step step;
  Atom response;
  bool writes;
  bool refused;  // it found no room, and had no effect
  check::Time start;
  std::atomic<check::Time> end;  // 0 while there is none
};

struct alignas(128) Lane {
  std::atomic<std::uint32_t> count;
  std::atomic<bool> leave;  // the round is over
  std::span<Record> room;

  std::span<Record> records() const { return room.first(count.load(std::memory_order_acquire)); }
  bool full() const { return records().size() == room.size(); }

  Record& begin(const Step& step, bool writes);
};

// What became of jobs and other messages.
struct JobTally {
  std::uint64_t acknowledged = 0;
  std::uint64_t repeated = 0;  // deliveries after the first
  std::uint64_t late = 0;      // answers that had lost their job
  std::uint64_t dead = 0;
  std::uint64_t loans = 0;
  std::uint64_t refused = 0;
};

// CLOCK_MONOTONIC, in nanoseconds.
check::Time clock_now();

class Recording {
 public:
  // A lane for each client, and a last one for reading out the final state.
  explicit Recording(std::uint32_t clients);
  Recording(const Recording&) = delete;
  Recording& operator=(const Recording&) = delete;
  ~Recording();

  std::span<Lane> lanes() const { return lanes_; }
  std::span<Lane> client_lanes() const { return lanes_.first(lanes_.size() - 1); }
  std::uint64_t calls() const;
  check::Time longest_call() const;
  void count_jobs(JobTally& tally) const;
  // In the methods of the checker's model.
  std::vector<check::Call> history(const Workload& workload) const;
  void clear();

 private:
  std::size_t bytes_;
  std::span<Lane> lanes_;
};

}  // namespace unilog::stress
