#include "daemon/standby/connect_watchdog.hpp"

#include <fcntl.h>
#include <netinet/in.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

#include <condition_variable>
#include <map>

#include "libclient/core/os/posix_files.hpp"

namespace unilog::daemon {
namespace {

using namespace unilog::detail;

constexpr std::chrono::milliseconds kTick{100};

// By inode. The descriptors are copies, since another thread may close one and use its number again.
std::map<ino_t, Fd> tcp_sockets() {
  const auto is_tcp = [](int fd) {
    int protocol = 0;
    socklen_t size = sizeof protocol;
    return getsockopt(fd, SOL_SOCKET, SO_PROTOCOL, &protocol, &size) == 0 && protocol == IPPROTO_TCP;
  };
  std::map<ino_t, Fd> sockets;
  for (const std::string& name : PosixDirectory("/proc/self/fd").list()) {
    const int fd = std::stoi(name);
    if (!is_tcp(fd)) continue;
    Fd copy(fcntl(fd, F_DUPFD_CLOEXEC, STDERR_FILENO + 1));
    if (struct stat status{}; is_tcp(copy.get()) && fstat(copy.get(), &status) == 0)
      sockets.emplace(status.st_ino, std::move(copy));
  }
  return sockets;
}

std::set<ino_t> inodes(const std::map<ino_t, Fd>& sockets) {
  std::set<ino_t> all;
  for (const auto& [inode, socket] : sockets) all.insert(inode);
  return all;
}

}  // namespace

ConnectWatchdog::ConnectWatchdog(Pulse& pulse) : pulse_(pulse), earlier_(inodes(tcp_sockets())) {
  pulse_.connecting();
  try {
    thread_ = std::jthread([this](const std::stop_token& stop) { watch(stop); });
  } catch (const std::system_error& error) {
    throw_errno("cannot start a thread", error.code().value());
  }
}

// Time is counted in ticks, so that a pause of this process is not held against a server.
void ConnectWatchdog::watch(const std::stop_token& stop) {
  std::mutex mutex;
  std::unique_lock lock(mutex);
  std::condition_variable_any stopped;
  std::set<ino_t> seen = earlier_;
  for (auto waited = kTick; !stopped.wait_for(lock, stop, kTick, [&] { return stop.stop_requested(); });
       waited += kTick) {
    if (waited >= kLongestStall) _exit(kStuckConnecting);
    try {
      for (const auto& [inode, socket] : tcp_sockets()) {
        if (seen.insert(inode).second) {
          waited = {};
          pulse_.connecting();
        } else if (waited >= kLongestAttempt && !earlier_.contains(inode)) {
          intervened_ = true;
          shutdown(socket.get(), SHUT_RDWR);
        }
      }
    } catch (const Error&) {
      // With no descriptor to spare, only the longer limit holds.
    }
  }
}

}  // namespace unilog::daemon
