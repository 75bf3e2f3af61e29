// Gives the memory of an idle log's free chunks back to the system. backing.hpp has the invariants.
//
// It takes the chunks as a client would, with the flag kUnbacked. So if it is killed at any step, whoever
// vacates its slot leaves them marked as unbacked, which is never wrong. It leaves the reserves alone, since
// a slot's holder must not lose a race for its own.
#pragma once

#include <chrono>
#include <cstdint>

#include "shm_layout/slots.hpp"

namespace unilog::shm {

// For the process that has the Reclaimer, and holds `seat`.
class Trimmer {
 public:
  using Clock = std::chrono::steady_clock;

  Trimmer(const Log& log, Seat seat) : log_(log), seat_(seat) {}

  // Whether the tail has stood still for a while, with much memory behind chunks that nobody owns. The caller
  // then raises the floor as far as it can, and calls `trim`.
  bool due(std::uint64_t tail, Clock::time_point now);

  // Does nothing while a client may be reading below the floor.
  void trim();

 private:
  std::uint32_t pool() const { return log_.geometry().chunks - log_.geometry().slots; }
  std::uint64_t tolerated_bytes() const;
  bool has_readers(std::uint64_t floor) const;
  bool take(std::uint32_t chunk, std::uint64_t floor);
  void release(std::uint32_t first, std::uint32_t end);

  const Log& log_;
  Seat seat_;
  std::uint64_t tail_ = UINT64_MAX;
  Clock::time_point next_look_;
};

}  // namespace unilog::shm
