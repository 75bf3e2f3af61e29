// How long a keeper sleeps.
//
// While there is traffic it takes short naps and asks nobody to wake it, so writers make no system call.
// After a second with none it arms its doorbell, and the next write rings it, once. The keeper of a `sync`
// object always arms it, since writers wait for it anyway.
#pragma once

#include "daemon/keeper.hpp"

namespace unilog::daemon {

class Pacer {
 public:
  explicit Pacer(const Object& object) : object_(object) {}

  // `bell` is what the doorbell read before this round's work began.
  void sleep(std::uint32_t bell, const Keeper& keeper, bool peers_wait, Keeper::Clock::time_point now);

 private:
  const Object& object_;
  std::chrono::nanoseconds nap_ = std::chrono::milliseconds{1};
  std::uint64_t position_ = 0;
  std::uint64_t bytes_ = 0;
  Keeper::Clock::time_point last_traffic_;
};

}  // namespace unilog::daemon
