// Shows the counts of a work queue in its segment, so that the tools need neither a replica nor an answer.
#pragma once

#include <chrono>

#include "libclient/core/replay/replica.hpp"
#include "shm_layout/layout.hpp"

namespace unilog::daemon {

class JobPublisher {
 public:
  // It does nothing for another type.
  JobPublisher(shm::JobHints& hints, const detail::Replica& replica);

  // Returns whether the hints are still behind the replica.
  bool publish();

 private:
  shm::JobHints& hints_;
  const detail::Replica& replica_;
  const bool has_jobs_;
  std::chrono::steady_clock::time_point next_;
};

}  // namespace unilog::daemon
