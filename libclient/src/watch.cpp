#include <sys/eventfd.h>

#include <atomic>
#include <condition_variable>
#include <thread>
#include <unilog/watch.hpp>

#include "libclient/core/os/descriptors.hpp"
#include "libclient/core/os/quiet_thread.hpp"
#include "libclient/src/tail_reader.hpp"

namespace unilog {
namespace {

using namespace detail;

// Makes an eventfd readable, once for each `set`.
class Alarm {
 public:
  explicit Alarm(int fd) : fd_(fd) {
    thread_ = start_quiet_thread("cannot start the thread of a watch", [this] { run(); });
  }
  Alarm(const Alarm&) = delete;
  Alarm& operator=(const Alarm&) = delete;

  ~Alarm() {
    {
      const std::lock_guard lock(mutex_);
      stopping_ = true;
      if (sleeping_on_ != nullptr && sleeping_on_->sleeper) sleeping_on_->growth().ring();
    }
    changed_.notify_one();
    thread_.join();
  }

  // Quiet until there are more than `end` entries.
  void set(std::shared_ptr<const TailReader::View> view, std::uint64_t end) {
    const std::lock_guard lock(mutex_);
    eventfd_t count = 0;
    eventfd_read(fd_, &count);
    task_ = {std::move(view), end};
    changed_.notify_one();
  }

 private:
  struct Task {
    std::shared_ptr<const TailReader::View> view;
    std::uint64_t end = 0;
    bool operator==(const Task&) const = default;
  };

  void run() {
    std::unique_lock lock(mutex_);
    for (;;) {
      changed_.wait(lock, [&] { return stopping_ || task_.view; });
      if (stopping_) return;
      const Task task = task_;
      sleeping_on_ = task.view.get();
      lock.unlock();
      sleep(task);
      lock.lock();
      sleeping_on_ = nullptr;
      if (task != task_) continue;  // `set` has seen whatever ended this sleep
      task_ = {};
      eventfd_write(fd_, 1);
    }
  }

  void sleep(const Task& task) const {
    const ObjectLog& object = task.view->for_sleep();
    try {
      object.wait(task.view->growth(), Deadline(std::chrono::nanoseconds::max()), false,
                  [&] { return stopping_ || task.view->end() > task.end; });
    } catch (const std::exception&) {
      // The owner's next `reset` meets the same, and follows the object or reports it.
    }
  }

  const int fd_;
  std::mutex mutex_;
  std::condition_variable changed_;
  std::atomic<bool> stopping_ = false;
  Task task_;
  const TailReader::View* sleeping_on_ = nullptr;
  std::thread thread_;
};

}  // namespace

class Watch::Parts {
 public:
  Parts(std::string_view name, const Options& options) : tail_(name, nullptr, options) { fd(); }
  Parts(const Parts&) = delete;
  Parts& operator=(const Parts&) = delete;
  ~Parts() { leave_parent(); }

  int fd() {
    leave_parent();
    if (fd_) return fd_.get();
    const StandardPlugs plugs;
    fd_ = Fd(eventfd(1, EFD_CLOEXEC | EFD_NONBLOCK));
    if (!fd_) throw_errno("cannot make the descriptor of a watch");
    return fd_.get();
  }

  void reset() {
    const int descriptor = fd();
    if (!alarm_) alarm_ = std::make_unique<Alarm>(descriptor);
    tail_.with([&](const auto& view) { alarm_->set(view, view->end()); });
  }

 private:
  // The thread stayed with the parent, perhaps holding the mutex, and the eventfd is still the parent's.
  void leave_parent() {
    if (!fork_page_.forked()) return;
    [[maybe_unused]] const Alarm* const abandoned = alarm_.release();
    fd_ = Fd();
    fork_page_.adopt();
  }

  TailReader tail_;
  ForkPage fork_page_;
  Fd fd_;
  std::unique_ptr<Alarm> alarm_;
};

Watch::Watch(std::string_view name, const Options& options)
    : parts_(std::make_unique<Parts>(name, options)) {}
Watch::Watch(Watch&&) noexcept = default;
Watch& Watch::operator=(Watch&&) noexcept = default;
Watch::~Watch() = default;

int Watch::fd() { return parts().fd(); }
void Watch::reset() { parts().reset(); }

Watch::Parts& Watch::parts() {
  if (!parts_) throw Error(Errc::closed, "this watch was moved from");
  return *parts_;
}

}  // namespace unilog
