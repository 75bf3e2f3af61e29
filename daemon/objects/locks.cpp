#include "daemon/objects/locks.hpp"

#include <fcntl.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include "daemon/objects/shared_parts.hpp"
#include "libclient/core/os/posix_files.hpp"
#include "libclient/core/os/text.hpp"
#include "libclient/core/os/use_lock.hpp"

namespace unilog::daemon {
namespace {

const std::string kLockList = "/proc/locks";

[[noreturn]] void refuse(const std::string& path, const std::string& cause) {
  throw Error(Errc::system, cat("locks do not hold on the file system of ", path, " (", cause,
                                "), so two processes could write one history; put the instance on a local "
                                "one, such as ext4, XFS or a Docker volume"));
}

std::uint64_t unused_byte() { return kFarBytes | random_number() >> 3; }

// Empty if `path` no longer names the file that is open at `fd`.
Fd open_again(const std::string& path, int fd) {
  Fd again = open_file(path, O_RDONLY);
  struct stat first {};
  struct stat second {};
  const bool same = again && fstat(fd, &first) == 0 && fstat(again.get(), &second) == 0 &&
                    first.st_dev == second.st_dev && first.st_ino == second.st_ino;
  return same ? std::move(again) : Fd{};
}

// Whether a lock that is taken through `file` lasts when only a mapping is left of it. `witness` is the same
// file, opened separately.
bool mapping_holds_lock(Fd file, int witness) {
  const std::uint64_t byte = unused_byte();
  if (!file || !try_lock_byte(file.get(), byte, false)) return false;
  const LockMapping mapping(file.get());
  file = {};
  return byte_locked_by_another(witness, byte);
}

// The kernel lists a page at a time, and each page is of one moment. So a line can be missed at the end of a
// page while other locks go, and a list that is changing is read several times.
bool listed_as_locked(std::uint64_t byte) {
  const std::string line_end = cat(" ", byte, " ", byte, "\n");
  std::string previous;
  for (int pass = 0; pass < 8; ++pass) {
    const Fd file = open_file(kLockList, O_RDONLY);
    if (!file) throw_errno("cannot open " + kLockList);
    std::string list;
    char page[4096];
    while (const ssize_t got = TEMP_FAILURE_RETRY(read(file.get(), page, sizeof page - 256 * pass))) {
      if (got < 0) throw_errno("cannot read " + kLockList);
      list.append(page, static_cast<std::size_t>(got));
    }
    if (list.find(line_end) != std::string::npos) return true;
    if (pass > 0 && list == previous) break;
    previous = std::move(list);
  }
  return false;
}

// For handles whose lock on the pointer, which is open at `pointer_fd`, has ended with its descriptor.
bool segment_in_use(const std::string& object_dir, int pointer_fd) {
  if (mapping_holds_lock(open_again(cat(object_dir, "/", kPointerName), pointer_fd), pointer_fd))
    return false;
  const std::uint64_t byte = use_byte(pointer_fd);
  if (const auto pointer = read_pointer(object_dir)) {
    const std::string path = cat(kSharedMemoryDir, "/", pointer->segment);
    const Fd segment(open(path.c_str(), O_RDONLY | O_NONBLOCK | O_CLOEXEC));
    if (segment) return byte_locked_by_another(segment.get(), byte);
  }
  return listed_as_locked(byte);
}

void check_directory_locks(const std::string& path) {
  const Fd first = open_file(path, O_RDONLY | O_DIRECTORY);
  const Fd second = open_file(path, O_RDONLY | O_DIRECTORY);
  if (TEMP_FAILURE_RETRY(flock(first.get(), LOCK_SH)) != 0) {
    refuse(path, "flock: " + std::generic_category().message(errno));
  }
  if (flock(second.get(), LOCK_EX | LOCK_NB) == 0) refuse(path, "flock lets in a second holder");
}

// A client's slot is held in this way.
void check_shared_memory_locks() {
  const std::string path = cat(kSharedMemoryDir, "/", fresh_name(kSharedPrefix), ".probe");
  Fd file = open_file(path, O_RDWR | O_CREAT | O_EXCL);
  const Fd witness = open_file(path, O_RDONLY);
  unlink(path.c_str());
  if (mapping_holds_lock(std::move(file), witness.get())) return;
  throw Error(Errc::system, cat("a mapping does not hold a lock on the file system of ", kSharedMemoryDir,
                                ", so live clients would be taken for dead; mount a tmpfs there"));
}

void check_lock_list(const std::string& path) {
  const Fd file = open_file(path, O_RDONLY);
  if (mapping_holds_lock(open_again(path, file.get()), file.get())) return;
  const std::uint64_t byte = unused_byte();
  if (access(kLockList.c_str(), R_OK) == 0 && try_lock_byte(file.get(), byte, false) &&
      listed_as_locked(byte))
    return;
  throw Error(Errc::system,
              cat("a mapping does not hold a lock on the file system of ", path, ", and ", kLockList,
                  " does not list locks, so an object in use could get a second log; let unilogd read ",
                  kLockList, ", or put the instance on ext4, XFS or a Docker volume"));
}

}  // namespace

void lock_or_throw(FileLock& lock, const std::string& path, std::chrono::nanoseconds patience,
                   const std::string& complaint) {
  for (const Deadline deadline(patience);; usleep(5000)) {
    // Its directory may be replaced at any time, and a lock on the old file gives no right to the new one.
    Fd file = open_file(path, O_RDWR | O_CREAT);
    const auto locked = [&](const auto& test) {
      try {
        return test();
      } catch (const Error& error) {
        refuse(path, error.what());
      }
    };
    const bool taken = locked([&] { return try_lock_byte(file.get(), 0, true); });
    if (const Fd witness = taken ? open_again(path, file.get()) : Fd{}) {
      if (!locked([&] { return byte_locked_by_another(witness.get(), 0); })) {
        refuse(path, "a lock is granted, and others do not see it");
      }
      lock.file = std::move(file);
      return;
    }
    if (deadline.passed()) throw Error(Errc::in_use, complaint);
  }
}

void check_locks(const InstanceDirectory& instance, const std::string& lock_file) {
  check_directory_locks(instance.objects_dir());
  check_shared_memory_locks();
  check_lock_list(lock_file);
}

// In the order in which a handle takes the two, so one that is attaching is seen.
bool object_in_use(const std::string& object_dir) {
  const Fd pointer = PosixDirectory(object_dir).open_fd(kPointerName, Directory::Open::read);
  return pointer && (byte_locked_by_another(pointer.get(), 0) || segment_in_use(object_dir, pointer.get()));
}

bool exclude_users(FileLock& lock, const std::string& object_dir) {
  lock.file = PosixDirectory(object_dir).open_fd(kPointerName, Directory::Open::write);
  const int pointer = lock.file.get();
  return !lock.file || (try_lock_byte(pointer, 0, true) && !segment_in_use(object_dir, pointer));
}

}  // namespace unilog::daemon
