// Raises the floor. That one store reclaims cells and retired chunks alike: the floor is the global epoch.
//
// The newest part of the log is kept (an eighth of a large log, and half of a small one), so that a replica
// that fell a little behind needs no file. The rest goes once it is in history and every client that is
// inside a call has moved on from it. A paused client would hold it for ever, so with less than a quarter of
// the log free, or a writer waiting, such clients are passed. That is safe because readers validate their
// copies, and writers own their open chunks.
#pragma once

#include <cstdint>
#include <vector>

#include "shm_layout/log.hpp"

namespace unilog::shm {

// There is one reclaimer at a time: its process must hold a lock that only death releases, such as that of
// the daemon's slot. A predecessor that was merely paused would wake and lower the floor.
class Reclaimer {
 public:
  explicit Reclaimer(const Log& log) : log_(log), floor_(log.header().floor.load()) {}

  // History holds every position below `journaled`. `everything` keeps no part and waits for nobody.
  void reclaim(std::uint64_t journaled, bool everything = false);

 private:
  void survey_chunks();
  std::uint64_t floor_that_frees(unsigned eighths, std::uint64_t tail);

  const Log& log_;
  std::uint64_t floor_;
  std::uint64_t woken_at_ = floor_;
  std::uint32_t free_chunks_ = 0;
  std::vector<std::uint64_t> retired_;  // the floors that the pool's retired chunks wait for
};

}  // namespace unilog::shm
