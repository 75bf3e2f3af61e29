#include "daemon/base/progress.hpp"

#include <condition_variable>
#include <thread>

namespace unilog::daemon {

void Progress::during(const std::string& what, const std::function<void()>& work) {
  const std::jthread ticker([&](const std::stop_token& stop) {
    std::mutex mutex;
    std::unique_lock lock(mutex);
    std::condition_variable_any stopped;
    for (int seconds = 1;; ++seconds) {
      if (stopped.wait_for(lock, stop, std::chrono::seconds{1}, [&] { return stop.stop_requested(); }))
        return;
      try {
        show_(cat(what, ", ", seconds, " s"));
      } catch (const Error&) {
        return;  // the work finds out that nobody listens when it next speaks
      }
    }
  });
  work();
}

}  // namespace unilog::daemon
