#include "daemon/table/shared_files.hpp"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "daemon/base/diagnostics.hpp"

namespace unilog::daemon {
namespace {

// The kernel names one lock in a range at a time, and not always the lowest.
void find_marks(const Fd& file, std::uint64_t from, std::uint64_t to, std::vector<std::uint64_t>& marks) {
  while (from < to) {
    flock lock{.l_type = F_WRLCK,
               .l_whence = SEEK_SET,
               .l_start = static_cast<off_t>(from),
               .l_len = static_cast<off_t>(to - from)};
    if (fcntl(file.get(), F_OFD_GETLK, &lock) != 0) throw_errno("cannot test a file's lock");
    if (lock.l_type == F_UNLCK) return;
    const std::uint64_t mark = std::max(from, static_cast<std::uint64_t>(lock.l_start));
    find_marks(file, from, mark, marks);
    marks.push_back(mark);
    from = lock.l_len > 0 ? std::max(mark + 1, static_cast<std::uint64_t>(lock.l_start + lock.l_len)) : to;
  }
}

}  // namespace

Fd new_shared_file(gid_t group, mode_t mode) {
  Fd file(open(kSharedMemoryDir.c_str(), O_TMPFILE | O_RDWR | O_CLOEXEC, 0600));
  const bool made =
      file && (group == getegid() || fchown(file.get(), -1, group) == 0) && fchmod(file.get(), mode) == 0;
  return made ? std::move(file) : Fd();
}

bool give_name(const Fd& file, const std::string& name) {
  const std::string path = cat(kSharedMemoryDir, "/", name);
  unlink(path.c_str());
  if (linkat(AT_FDCWD, cat("/proc/self/fd/", file.get()).c_str(), AT_FDCWD, path.c_str(),
             AT_SYMLINK_FOLLOW) == 0)
    return true;
  diagnose(Level::warning, "cannot make ", path, ": ", std::generic_category().message(errno));
  return false;
}

bool is_unlinked(const Fd& file) {
  struct stat status {};
  return fstat(file.get(), &status) == 0 && status.st_nlink == 0;
}

Fd open_own(const std::string& name, std::uint64_t bytes) {
  Fd file = open_shared(name, true);
  struct stat status {};
  const bool own =
      file && fstat(file.get(), &status) == 0 && status.st_uid == geteuid() && S_ISREG(status.st_mode);
  return own && static_cast<std::uint64_t>(status.st_size) >= bytes ? std::move(file) : Fd();
}

std::vector<std::uint64_t> marks_on(const Fd& file) {
  std::vector<std::uint64_t> marks;
  find_marks(file, 0, INT64_MAX, marks);
  return marks;
}

}  // namespace unilog::daemon
