// Chooses the keys that leave a table with a byte limit, by the S3-FIFO policy of Yang and others (SOSP
// 2023).
//
// A new key joins a small queue. If nobody has read it by the time that it is at the front, it goes, so a
// scan does not push out the keys that matter. Otherwise it joins the main queue, where each read buys it
// another round. A key that comes back soon after it went from the small queue joins the main one at once.
// Nothing here is replicated: the keeper logs its choices.
#pragma once

#include <deque>
#include <functional>
#include <vector>

#include "shm_layout/board.hpp"

namespace unilog::daemon {

class Eviction {
 public:
  // An entry is the top 40 bits of a key's hash, and the ticket that its record holds.
  static constexpr std::uint64_t kTicketMask = (1 << 24) - 1;
  // The offset of an entry's record, or 0 if the key has gone.
  using Locate = std::function<std::uint64_t(std::uint64_t entry)>;

  // Returns the ticket, which is never 0.
  std::uint64_t admit(std::uint64_t hash);

  // Takes a key out of the queues, and returns its record; or 0 if they hold fewer than two.
  std::uint64_t take_victim(const shm::Uses& uses, const Locate& locate);

  // Drops the entries of keys that have gone, if those are many.
  void tidy(std::uint64_t items, const Locate& locate);

 private:
  std::uint16_t& ghost_of(std::uint64_t hash) { return ghosts_[(hash >> 32) * ghosts_.size() >> 32]; }
  static std::uint16_t mark_of(std::uint64_t hash) { return static_cast<std::uint16_t>(hash >> 24) | 0x8000; }

  std::deque<std::uint64_t> small_;
  std::deque<std::uint64_t> main_;
  std::vector<std::uint16_t> ghosts_{0};  // a newer one takes the place of an older at random
  std::uint64_t last_ticket_ = 0;
};

}  // namespace unilog::daemon
