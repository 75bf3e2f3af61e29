#include "daemon/uring_files.hpp"

#include <liburing.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <system_error>

namespace unilog::daemon {
namespace {

class UringFile final : public detail::PosixFile {
 public:
  UringFile(detail::Fd fd, std::string path, const io_uring& ring)
      : PosixFile(std::move(fd), std::move(path)), ring_(ring) {}

  ~UringFile() override {
    harvest(true);  // the kernel may still be reading the caller's bytes
    io_uring_queue_exit(&ring_);
  }

  void write(std::uint64_t offset, std::string_view bytes) override {
    start_commit(offset, bytes, false);
    committed(true);
  }

  void start_commit(std::uint64_t offset, std::string_view bytes, bool then_sync) override {
    if (given_up_ || bytes.empty()) return commit_plainly(offset, bytes, then_sync);
    offset_ = offset;
    rest_ = bytes;
    then_sync_ = then_sync;
    io_uring_sqe* const write = io_uring_get_sqe(&ring_);
    io_uring_prep_write(write, fd(), bytes.data(), static_cast<unsigned>(bytes.size()), offset);
    io_uring_sqe_set_data64(write, kWrite);
    if (then_sync) {
      // A short write cancels a linked sync. A hard link would report the sync as a success.
      write->flags |= IOSQE_IO_LINK;
      io_uring_sqe* const sync = io_uring_get_sqe(&ring_);
      io_uring_prep_fsync(sync, fd(), IORING_FSYNC_DATASYNC);
      io_uring_sqe_set_data64(sync, kSync);
    }
    outstanding_ = std::max(io_uring_submit(&ring_), 0);
    if (outstanding_ != (then_sync ? 2 : 1)) {
      // What the kernel did not take stays in the ring, so the ring cannot be used again.
      harvest(true);
      given_up_ = true;
      commit_plainly(offset, bytes, then_sync);
    }
  }

  bool committed(bool wait) override {
    if (!harvest(wait)) return false;
    const std::string_view rest = std::exchange(rest_, {});
    if (rest.empty()) return true;
    if (results_[kWrite] < 0) fail("write", -results_[kWrite]);
    const auto written = static_cast<std::size_t>(results_[kWrite]);
    if (written < rest.size()) {
      commit_plainly(offset_ + written, rest.substr(written), then_sync_);
    } else if (then_sync_ && results_[kSync] < 0) {
      fail("sync", -results_[kSync]);
    }
    return true;
  }

 private:
  static constexpr std::uint64_t kWrite = 0;
  static constexpr std::uint64_t kSync = 1;

  void commit_plainly(std::uint64_t offset, std::string_view bytes, bool then_sync) {
    rest_ = {};
    PosixFile::write(offset, bytes);
    if (then_sync) sync();
  }

  // True once every submitted operation has its result.
  bool harvest(bool wait) {
    while (outstanding_ > 0) {
      io_uring_cqe* completion = nullptr;
      const int error = wait ? io_uring_wait_cqe_nr(&ring_, &completion, static_cast<unsigned>(outstanding_))
                             : io_uring_peek_cqe(&ring_, &completion);
      if (error != 0 && !wait) return false;
      if (error != 0) continue;
      results_[completion->user_data] = completion->res;
      io_uring_cqe_seen(&ring_, completion);
      --outstanding_;
    }
    return true;
  }

  io_uring ring_;
  bool given_up_ = false;
  int outstanding_ = 0;
  int results_[2] = {};
  std::uint64_t offset_ = 0;
  std::string_view rest_;
  bool then_sync_ = false;
};

// An errno, or 0.
int try_a_ring() {
  io_uring ring{};
  if (const int result = io_uring_queue_init(2, &ring, 0); result < 0) return -result;
  // This feature came with the write operation, in Linux 5.6.
  if ((ring.features & IORING_FEAT_RW_CUR_POS) == 0) return ENOSYS;
  io_uring_prep_nop(io_uring_get_sqe(&ring));
  return -std::min(io_uring_submit_and_wait(&ring, 1), 0);
}

// In a child, because a seccomp filter may answer by killing, as systemd's do by default.
std::optional<std::string> probe() {
  const pid_t child = fork();
  if (child == 0) {
    prctl(PR_SET_DUMPABLE, 0);
    _exit(try_a_ring());
  }
  int status = 0;
  if (child < 0 || TEMP_FAILURE_RETRY(waitpid(child, &status, 0)) < 0)
    return std::generic_category().message(errno);
  if (WIFSIGNALED(status)) return "a process that tries it is killed";
  return status != 0 ? std::optional{std::generic_category().message(WEXITSTATUS(status))} : std::nullopt;
}

}  // namespace

std::optional<std::string> io_uring_problem() {
  static const std::optional<std::string> problem = probe();
  return problem;
}

std::unique_ptr<detail::File> UringDirectory::open(const std::string& name, Open how) {
  detail::Fd fd = open_fd(name, how);
  if (!fd) return nullptr;
  io_uring ring{};
  if (how == Open::read || io_uring_problem() || io_uring_queue_init(2, &ring, 0) != 0) {
    return std::make_unique<detail::PosixFile>(std::move(fd), path(name));
  }
  return std::make_unique<UringFile>(std::move(fd), path(name), ring);
}

}  // namespace unilog::daemon
