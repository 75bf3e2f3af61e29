// Puts the leader's entries in a follower's log, at the same positions and byte for byte.
//
// An entry names the slot of a client on another host, so it cannot be announced here. It need not be: the
// log is read-only, and has no other writer to lose against.
#pragma once

#include "libclient/core/protocol/object_log.hpp"
#include "shm_layout/allocator.hpp"

namespace unilog::daemon {

using namespace unilog::detail;

class Placer {
 public:
  // Takes a client's slot.
  Placer(const ObjectLog& object, shm::Locks& locks);
  Placer(const Placer&) = delete;
  Placer& operator=(const Placer&) = delete;
  ~Placer();

  std::uint64_t position() const { return position_; }

  // Appends those of the entries, which start at `first`, that the log lacks. Does nothing if they start
  // beyond its end. Waits for room.
  void place(std::uint64_t first, std::string_view entries);

 private:
  bool try_place(std::string_view entry);
  void tell() const;

  const ObjectLog& object_;
  shm::Seat seat_;
  shm::Allocator allocator_;
  std::uint64_t position_;
  bool lacks_memory_ = false;
};

}  // namespace unilog::daemon
