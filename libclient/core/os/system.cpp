#include "libclient/core/os/system.hpp"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/random.h>
#include <unistd.h>

#include <new>
#include <system_error>

namespace unilog::detail {
namespace {

flock one_byte(std::uint64_t byte, bool exclusive) {
  return {.l_type = static_cast<short>(exclusive ? F_WRLCK : F_RDLCK),
          .l_whence = SEEK_SET,
          .l_start = static_cast<off_t>(byte),
          .l_len = 1};
}

}  // namespace

void throw_errno(const std::string& what, int error) {
  const std::string message = what + ": " + std::generic_category().message(error);
  if (error == EACCES || error == EPERM) {
    throw SystemError(Errc::permission,
                      message + "; run as the owner, or use a mode and group that allow this user", error);
  }
  throw SystemError(Errc::system, message, error);
}

int errno_of(const std::exception& error) {
  const auto* const caused = dynamic_cast<const SystemError*>(&error);
  return caused != nullptr ? caused->number : 0;
}

Fd::~Fd() {
  if (fd_ >= 0) close(fd_);
}

Fd open_file(const std::string& path, int flags, mode_t mode) {
  Fd fd(static_cast<int>(TEMP_FAILURE_RETRY(open(path.c_str(), flags | O_CLOEXEC, mode))));
  const int error = errno;
  if (!fd && (error != ENOENT || (flags & O_CREAT) != 0)) throw_errno("cannot open " + path, error);
  return fd;
}

std::uint64_t random_number() {
  std::uint64_t number = 0;
  if (TEMP_FAILURE_RETRY(getrandom(&number, sizeof number, 0)) < 0) throw_errno("cannot get random bytes");
  return number;
}

std::string boot_id() {
  const Fd fd = open_file("/proc/sys/kernel/random/boot_id", O_RDONLY);
  char text[36];
  return fd && read(fd.get(), text, sizeof text) == sizeof text ? std::string(text, sizeof text) : "";
}

ForkPage::ForkPage() {
  void* const page = mmap(nullptr, sizeof(Page), PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (page == MAP_FAILED) throw_errno("cannot map a page");
  if (madvise(page, sizeof(Page), MADV_WIPEONFORK) != 0) {
    const int error = errno;
    munmap(page, sizeof(Page));
    throw_errno("MADV_WIPEONFORK, which needs Linux 4.14, failed", error);
  }
  page_ = new (page) Page;
}

ForkPage::~ForkPage() { munmap(page_, sizeof(Page)); }

void lock_interruptibly(std::mutex& mutex) {
  if (mutex.try_lock()) return;
  if (thread_interruption.stop == nullptr) return mutex.lock();
  for (;;) {
    const auto until = (std::chrono::system_clock::now() + Interruption::kLongestSleep).time_since_epoch();
    const auto seconds = std::chrono::floor<std::chrono::seconds>(until);
    const timespec limit{seconds.count(), std::chrono::nanoseconds{until - seconds}.count()};
    if (pthread_mutex_timedlock(mutex.native_handle(), &limit) == 0) return;
    if (thread_interruption.requested())
      throw Error(Errc::timeout, "the wait for another thread's call on this handle was interrupted");
  }
}

bool try_lock_byte(int fd, std::uint64_t byte, bool exclusive) {
  flock lock = one_byte(byte, exclusive);
  if (fcntl(fd, F_OFD_SETLK, &lock) == 0) return true;
  if (errno != EAGAIN && errno != EACCES) throw_errno("cannot lock a file");
  return false;
}

bool byte_locked_by_another(int fd, std::uint64_t byte) {
  flock lock = one_byte(byte, true);
  if (fcntl(fd, F_OFD_GETLK, &lock) != 0) throw_errno("cannot test a file's lock");
  return lock.l_type != F_UNLCK;
}

}  // namespace unilog::detail
