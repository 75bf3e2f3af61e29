// How long a keeper sleeps.
//
// While there is traffic it takes short naps and asks nobody to wake it, so writers make no system call.
// After a second with none it arms its doorbell, and the next write rings it, once. The keeper of a `sync`
// object always arms it, since writers wait for it anyway.
#pragma once

#include "daemon/keeper/keeper.hpp"

namespace unilog::daemon {

class Pacer {
 public:
  // Only a keyed object has a board.
  Pacer(const ObjectLog& object, shm::BoardHeader* board) : object_(object), board_(board) {}

  // After each round. It wakes one of the writers that have given way, if the keeper can take on more.
  void call_a_writer(const Keeper& keeper, Keeper::Clock::time_point now);

  // Around each round of a `sync` object's keeper. The writers that a commit releases are back in a moment.
  // Without a short wait for them they would split into two groups that take turns, and each would wait for
  // two syncs.
  void gather(const Keeper& keeper);
  void note_commit(const Keeper& keeper);

  // `bell` is what the doorbell read before this round's work began.
  void sleep(std::uint32_t bell, const Keeper& keeper, bool peers_wait, Keeper::Clock::time_point now);

 private:
  const ObjectLog& object_;
  shm::BoardHeader* board_;
  Keeper::Clock::time_point next_call_;
  std::chrono::nanoseconds nap_ = std::chrono::milliseconds{1};
  std::uint64_t position_ = 0;
  std::uint64_t bytes_ = 0;
  Keeper::Clock::time_point last_traffic_;

  std::uint64_t committed_ = 0;  // when this round began
  std::uint64_t writers_ = 0;    // those in the last commit, and those who arrived during it
  Keeper::Clock::time_point round_began_;
  Keeper::Clock::time_point gather_until_;
};

}  // namespace unilog::daemon
