// The locks of a segment that is in the memory of one process.
#pragma once

#include "shm_layout/slots.hpp"

namespace unilog::fuzz {

// Every other process is dead.
class FreeLocks : public shm::Locks {
 public:
  bool try_lock(std::uint32_t /*slot*/) override { return true; }
  bool held_by_another(std::uint32_t /*slot*/) override { return false; }
};

}  // namespace unilog::fuzz
