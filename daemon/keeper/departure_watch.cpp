#include "daemon/keeper/departure_watch.hpp"

#include <poll.h>
#include <sys/eventfd.h>
#include <sys/inotify.h>
#include <unistd.h>

#include "daemon/base/diagnostics.hpp"
#include "libclient/core/os/quiet_thread.hpp"
#include "libclient/core/os/shared_mapping.hpp"

namespace unilog::daemon {

using namespace unilog::detail;

DepartureWatch::DepartureWatch(const std::string& object, const std::string& segment, shm::Event& doorbell)
    : doorbell_(doorbell), reports_(inotify_init1(IN_CLOEXEC | IN_NONBLOCK)) {
  try {
    if (!reports_ ||
        inotify_add_watch(reports_.get(), cat(kSharedMemoryDir, "/", segment).c_str(), IN_CLOSE_WRITE) < 0)
      throw_errno("inotify");
    stop_ = Fd(eventfd(0, EFD_CLOEXEC));
    if (!stop_) throw_errno("eventfd");
    thread_ = start_quiet_thread("cannot start a thread", [this] { run(); });
  } catch (const std::runtime_error& error) {
    diagnose(Level::warning, object, ": a client's death may go unnoticed for a second (", error.what(),
             "); raise fs.inotify.max_user_instances");
  }
}

DepartureWatch::~DepartureWatch() {
  if (!thread_.joinable()) return;
  eventfd_write(stop_.get(), 1);
  thread_.join();
}

// The kernel reports a close just before it drops the description's locks, so each hint is given again after
// growing pauses.
void DepartureWatch::run() {
  constexpr long kFirstPause = 50'000;  // nanoseconds
  constexpr long kLastPause = 30'000'000;
  pollfd watched[] = {{reports_.get(), POLLIN, 0}, {stop_.get(), POLLIN, 0}};
  for (timespec pause{0, kLastPause + 1};;) {
    const int ready = ppoll(watched, 2, pause.tv_nsec <= kLastPause ? &pause : nullptr, nullptr);
    if (watched[1].revents != 0) return;
    alignas(inotify_event) char events[4096];
    pause.tv_nsec = ready > 0 && read(reports_.get(), events, sizeof events) > 0
                        ? kFirstPause
                        : 8 * std::min(pause.tv_nsec, kLastPause);
    hinted_.store(true);
    doorbell_.ring();
  }
}

}  // namespace unilog::daemon
