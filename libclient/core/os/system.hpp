// Small wrappers over system calls.
#pragma once

#include <sys/types.h>

#include <algorithm>
#include <cerrno>
#include <chrono>
#include <cstdint>
#include <mutex>
#include <optional>
#include <string>
#include <unilog/detail/shortcut.hpp>
#include <unilog/error.hpp>
#include <utility>

#include "libclient/core/os/deadline.hpp"

namespace unilog::detail {

// An error that a system call caused.
struct SystemError : Error {
  SystemError(Errc code, const std::string& message, int cause) : Error(code, message), number(cause) {}
  int number;
};

// The errno behind an error, or 0.
int errno_of(const std::exception& error);

// Throws "<what>: <the error's text>" with the code `permission` or `system`.
[[noreturn]] void throw_errno(const std::string& what, int error = errno);

class Fd {
 public:
  Fd() = default;
  explicit Fd(int fd) : fd_(fd) {}
  Fd(Fd&& other) noexcept : fd_(other.release()) {}
  Fd& operator=(Fd&& other) noexcept {
    std::swap(fd_, other.fd_);
    return *this;
  }
  ~Fd();

  int get() const { return fd_; }
  int release() { return std::exchange(fd_, -1); }
  explicit operator bool() const { return fd_ >= 0; }

 private:
  int fd_ = -1;
};

// With O_CLOEXEC. An empty Fd if there is no such file and `flags` would not create it.
Fd open_file(const std::string& path, int flags, mode_t mode = 0600);

std::uint64_t random_number();
std::string boot_id();

// A private page that the kernel zeroes in a forked child. It needs no handler, so it sees a raw clone too.
class ForkPage {
 public:
  ForkPage();
  ForkPage(const ForkPage&) = delete;
  ForkPage& operator=(const ForkPage&) = delete;
  ~ForkPage();

  bool forked() const { return !page_->original; }
  void adopt() { page_->original = true; }

  // Unlocked in a child, whichever of the parent's threads held it: an unlocked mutex is all zeros.
  std::mutex& mutex() { return page_->mutex; }

  Shortcut& shortcut() { return page_->shortcut; }

 private:
  struct Page {
    Shortcut shortcut;
    std::mutex mutex;
    bool original = true;
  };
  Page* page_;
};

// Throws Error(timeout) if the thread's Interruption ends the wait.
void lock_interruptibly(std::mutex& mutex);

// Takes an open-file-description lock on one byte. False if another description holds one that conflicts.
bool try_lock_byte(int fd, std::uint64_t byte, bool exclusive);
bool byte_locked_by_another(int fd, std::uint64_t byte);

// A lock that lasts as long as this descriptor, which holds on every file system that has locks. A forked
// child shares it until it closes its copy, so this is for the daemon and the tools; see use_lock.hpp for
// handles.
struct FileLock {
  Fd file;
};

}  // namespace unilog::detail
