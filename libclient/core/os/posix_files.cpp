#include "libclient/core/os/posix_files.hpp"

#include <dirent.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "libclient/core/os/table_file.hpp"
#include "libclient/core/os/text.hpp"

namespace unilog::detail {

void PosixFile::fail(const char* action, int error) const {
  throw_errno(cat("cannot ", action, " ", path_), error);
}

std::uint64_t PosixFile::size() {
  struct stat status {};
  if (fstat(fd(), &status) != 0) fail("examine");
  return static_cast<std::uint64_t>(status.st_size);
}

std::size_t PosixFile::read(std::uint64_t offset, char* to, std::size_t size) {
  std::size_t done = 0;
  while (done < size) {
    const ssize_t got =
        TEMP_FAILURE_RETRY(pread(fd(), to + done, size - done, static_cast<off_t>(offset + done)));
    if (got < 0) fail("read");
    if (got == 0) break;
    done += static_cast<std::size_t>(got);
  }
  return done;
}

void PosixFile::write(std::uint64_t offset, std::string_view bytes) {
  while (!bytes.empty()) {
    const ssize_t put =
        TEMP_FAILURE_RETRY(pwrite(fd(), bytes.data(), bytes.size(), static_cast<off_t>(offset)));
    if (put <= 0) fail("write", put == 0 ? EIO : errno);
    bytes.remove_prefix(static_cast<std::size_t>(put));
    offset += static_cast<std::uint64_t>(put);
  }
}

void PosixFile::truncate(std::uint64_t size) {
  if (TEMP_FAILURE_RETRY(ftruncate(fd(), static_cast<off_t>(size))) != 0) fail("truncate");
}

void PosixFile::sync() {
  if (fdatasync(fd()) != 0) fail("sync");
}

Fd PosixDirectory::open_fd(const std::string& name, Open how) {
  if (how != Open::create) return open_file(path(name), how == Open::read ? O_RDONLY : O_RDWR);
  remove(name);
  Fd fd = open_file(path(name), O_RDWR | O_CREAT | O_EXCL);
  if (fchmod(fd.get(), mode_) != 0) throw_errno("cannot set the mode of " + path(name));
  return fd;
}

std::unique_ptr<File> PosixDirectory::open(const std::string& name, Open how) {
  Fd fd = open_fd(name, how);
  return fd ? std::make_unique<PosixFile>(std::move(fd), path(name)) : nullptr;
}

std::vector<std::string> PosixDirectory::list() {
  std::vector<std::string> names;
  const std::unique_ptr<DIR, int (*)(DIR*)> dir(opendir(path_.c_str()), closedir);
  if (!dir && errno == ENOENT) return names;
  if (!dir) throw_errno("cannot list " + path_);
  while (const dirent* entry = readdir(dir.get())) {
    const std::string_view name = entry->d_name;
    if (name != "." && name != "..") names.emplace_back(name);
  }
  std::sort(names.begin(), names.end());
  return names;
}

void PosixDirectory::rename(const std::string& from, const std::string& to) {
  if (::rename(path(from).c_str(), path(to).c_str()) != 0) throw_errno("cannot rename " + path(from));
}

void PosixDirectory::link(const std::string& from, const std::string& to) {
  if (::link(path(from).c_str(), path(to).c_str()) != 0 && errno != EEXIST)
    throw_errno("cannot link " + path(to));
}

void PosixDirectory::remove(const std::string& name) {
  if (unlink(path(name).c_str()) != 0 && errno != ENOENT) throw_errno("cannot remove " + path(name));
}

void PosixDirectory::sync() {
  const Fd fd = open_file(path_, O_RDONLY | O_DIRECTORY);
  if (!fd || fsync(fd.get()) != 0) throw_errno("cannot sync " + path_);
}

std::unique_ptr<shm::TableMemory> PosixDirectory::open_table(const std::string& name) {
  return TableFile::open(name);
}

}  // namespace unilog::detail
