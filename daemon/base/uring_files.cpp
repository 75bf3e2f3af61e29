#include "daemon/base/uring_files.hpp"

#include <fcntl.h>
#include <liburing.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include <system_error>

#include "daemon/base/huge_pages.hpp"
#include "libclient/core/os/pages.hpp"
#include "libclient/core/os/shared_mapping.hpp"

namespace unilog::daemon {
namespace {

constexpr std::size_t kLeastPart = 1 << 20;
constexpr unsigned kMostParts = 16;

class UringFile final : public detail::PosixFile {
 public:
  UringFile(detail::Fd fd, std::string path, const io_uring& ring)
      : PosixFile(std::move(fd), std::move(path)), ring_(ring) {}

  ~UringFile() override {
    harvest(true);  // the kernel may still be reading the caller's bytes
    io_uring_queue_exit(&ring_);
  }

  void start_commit(std::uint64_t offset, std::string_view bytes, bool then_sync) override {
    if (given_up_ || bytes.empty()) return commit_plainly(offset, bytes, then_sync);
    offset_ = offset;
    rest_ = bytes;
    then_sync_ = then_sync;
    const int queued = queue_commit();
    outstanding_ = std::max(io_uring_submit(&ring_), 0);
    if (outstanding_ != queued) {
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
    if (write_error_ != 0) fail("write", write_error_);
    if (sync_error_ != 0) fail("sync", sync_error_);
    if (cut_short_) commit_plainly(offset_, rest, then_sync_);
    return true;
  }

 private:
  // The data of an operation is one of these, or the size of a write.
  static constexpr std::uint64_t kWriteBack = UINT64_MAX;
  static constexpr std::uint64_t kSync = UINT64_MAX - 1;

  // One chain, in which a short write cancels the rest. A hard link would report the sync as a success. A
  // large commit goes in parts, so that the disk works on one while the next is copied.
  int queue_commit() {
    write_error_ = sync_error_ = 0;
    cut_short_ = false;
    int queued = 0;
    io_uring_sqe* last = nullptr;
    const auto queue = [&](std::uint64_t data, auto prepare, auto... arguments) {
      if (last != nullptr) last->flags |= IOSQE_IO_LINK;
      last = io_uring_get_sqe(&ring_);
      prepare(last, fd(), arguments...);
      io_uring_sqe_set_data64(last, data);
      ++queued;
    };
    const std::size_t part_size =
        then_sync_ ? std::max(kLeastPart, rest_.size() / kMostParts + 1) : rest_.size();
    for (std::size_t at = 0; at < rest_.size(); at += part_size) {
      const auto size = static_cast<unsigned>(std::min(part_size, rest_.size() - at));
      queue(size, io_uring_prep_write, rest_.data() + at, size, offset_ + at);
      if (at + size == rest_.size()) break;
      // It only starts the writing, so any error is left for the sync to report.
      queue(kWriteBack, io_uring_prep_sync_file_range, size, offset_ + at, SYNC_FILE_RANGE_WRITE);
    }
    if (then_sync_) queue(kSync, io_uring_prep_fsync, IORING_FSYNC_DATASYNC);
    return queued;
  }

  void note(std::uint64_t operation, int result) {
    if (result < 0 && result != -ECANCELED && operation != kWriteBack) {
      (operation == kSync ? sync_error_ : write_error_) = -result;
    } else if (result < 0 || (operation < kSync && static_cast<std::uint64_t>(result) < operation)) {
      cut_short_ = true;
    }
  }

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
      note(completion->user_data, completion->res);
      io_uring_cqe_seen(&ring_, completion);
      --outstanding_;
    }
    return true;
  }

  io_uring ring_;
  bool given_up_ = false;
  int outstanding_ = 0;
  int write_error_ = 0;
  int sync_error_ = 0;
  bool cut_short_ = false;
  std::uint64_t offset_ = 0;
  std::string_view rest_;
  bool then_sync_ = false;
};

class MemoryFile final : public detail::PosixFile {
 public:
  using PosixFile::PosixFile;

  void expect(std::uint64_t offset, std::uint64_t size) override {
    const std::uint64_t end = (offset + size + detail::kHugePage - 1) / detail::kHugePage * detail::kHugePage;
    offset = std::max(offset / detail::kHugePage * detail::kHugePage, asked_to_);
    if (offset >= end) return;
    asked_to_ = end;
    if (const auto space = detail::shared_memory_space(); !space || space->free >= kPlenty)
      ask_for_huge_pages(fd(), offset, end - offset);
  }

 private:
  static constexpr std::uint64_t kPlenty = 128 << 20;  // with less, none is taken before it is needed

  std::uint64_t asked_to_ = 0;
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

void UringDirectory::remove(const std::string& name) {
  constexpr off_t kLargeFile = 4 << 20;
  detail::Fd file(::open(path(name).c_str(), O_PATH | O_CLOEXEC));
  struct stat status {};
  const bool large = file && fstat(file.get(), &status) == 0 && status.st_size >= kLargeFile;
  PosixDirectory::remove(name);
  if (large && getpid() == owner_) closer_.close(std::move(file));
}

std::unique_ptr<detail::File> UringDirectory::open(const std::string& name, Open how) {
  detail::Fd fd = open_fd(name, how);
  if (!fd) return nullptr;
  if (!on_disk_) return std::make_unique<MemoryFile>(std::move(fd), path(name));
  io_uring ring{};
  if (how == Open::read || io_uring_problem() || io_uring_queue_init(2 * kMostParts, &ring, 0) != 0) {
    return std::make_unique<detail::PosixFile>(std::move(fd), path(name));
  }
  return std::make_unique<UringFile>(std::move(fd), path(name), ring);
}

}  // namespace unilog::daemon
