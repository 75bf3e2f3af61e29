#include "daemon/base/closer.hpp"

#include <fcntl.h>
#include <unistd.h>

#include <csignal>
#include <system_error>

namespace unilog::daemon {
namespace {

constexpr unsigned kMostWaiting = 256;  // well within the usual limit on open files

}  // namespace

Closer::~Closer() {
  writing_ = {};
  if (thread_.joinable()) thread_.join();
}

bool Closer::start() try {
  int ends[2];
  if (pipe2(ends, O_CLOEXEC) != 0) return false;
  reading_ = detail::Fd(ends[0]);
  writing_ = detail::Fd(ends[1]);
  thread_ = std::thread([this] {
    sigset_t all;
    sigfillset(&all);
    pthread_sigmask(SIG_BLOCK, &all, nullptr);  // they are the main thread's
    for (int fd = -1; TEMP_FAILURE_RETRY(read(reading_.get(), &fd, sizeof fd)) == sizeof fd; --waiting_) {
      ::close(fd);
    }
  });
  return true;
} catch (const std::system_error&) {
  return false;
}

void Closer::close(detail::Fd file) {
  if (waiting_ >= kMostWaiting || (!thread_.joinable() && !start())) return;
  const int fd = file.get();
  ++waiting_;
  if (write(writing_.get(), &fd, sizeof fd) == sizeof fd) {
    file.release();
  } else {
    --waiting_;
  }
}

}  // namespace unilog::daemon
