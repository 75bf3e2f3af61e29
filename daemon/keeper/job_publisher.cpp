#include "daemon/keeper/job_publisher.hpp"

#include <unilog/detail/work_queue_state.hpp>

#include "libclient/core/types/carrier_type.hpp"

namespace unilog::daemon {

JobPublisher::JobPublisher(shm::JobHints& hints, const detail::Replica& replica)
    : hints_(hints), replica_(replica), has_jobs_(detail::is_work_queue(replica.type().description)) {}

bool JobPublisher::publish() {
  if (!has_jobs_ || hints_.counted.load() == replica_.position() + 1) return false;
  const auto start = std::chrono::steady_clock::now();
  if (start < next_) return true;
  const JobCounts counts = static_cast<const detail::WorkQueueState*>(replica_.state())->counts();
  hints_.ready.set(counts.ready);
  hints_.reserved.set(counts.reserved);
  hints_.delayed.set(counts.delayed);
  hints_.dead.set(counts.dead);
  hints_.oldest.set(static_cast<std::uint64_t>(counts.oldest.value_or(Time{}).time_since_epoch().count()));
  hints_.counted.store(replica_.position() + 1);
  // Counting looks at each priority, and every job may have its own.
  constexpr int kRestFactor = 16;
  next_ = start + kRestFactor * (std::chrono::steady_clock::now() - start);
  return false;
}

}  // namespace unilog::daemon
