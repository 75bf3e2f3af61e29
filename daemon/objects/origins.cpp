#include "daemon/objects/origins.hpp"

#include <fcntl.h>
#include <sys/stat.h>
#include <sys/statvfs.h>

#include "daemon/objects/shared_parts.hpp"
#include "libclient/core/os/hash.hpp"
#include "libclient/core/os/posix_files.hpp"

namespace unilog::daemon {
namespace {

// It holds the inode's generation, which a tmpfs picks at random.
std::uint64_t hash_of_handle(const std::string& path) {
  alignas(file_handle) char bytes[sizeof(file_handle) + MAX_HANDLE_SZ] = {};
  auto* const handle = reinterpret_cast<file_handle*>(bytes);
  handle->handle_bytes = MAX_HANDLE_SZ;
  int mount = 0;
  if (name_to_handle_at(AT_FDCWD, path.c_str(), handle, &mount, AT_SYMLINK_FOLLOW) != 0) return 0;
  return hash({bytes, sizeof bytes}, 0);
}

bool differ(const SharedMemoryId& a, const SharedMemoryId& b) {
  const auto known_to_differ = [](std::uint64_t x, std::uint64_t y) { return x != 0 && y != 0 && x != y; };
  return a.device != b.device || a.inode != b.inode || known_to_differ(a.file_system, b.file_system) ||
         known_to_differ(a.handle, b.handle);
}

}  // namespace

SharedMemoryId shared_memory_id() {
  struct stat status {};
  if (stat(kSharedMemoryDir.c_str(), &status) != 0) throw_errno("cannot examine " + kSharedMemoryDir);
  SharedMemoryId id{status.st_dev, status.st_ino};
  if (struct statvfs space{}; statvfs(kSharedMemoryDir.c_str(), &space) == 0) id.file_system = space.f_fsid;
  if (id.file_system == 0) id.handle = hash_of_handle(kSharedMemoryDir);  // a tmpfs before Linux 5.13
  return id;
}

void write_origin(const std::string& object_dir, const Manifest& manifest, const Origin& origin) {
  PosixDirectory files(object_dir, history_mode(manifest));
  const std::string draft = kOriginName + ".new";
  write_record(*files.open(draft, Directory::Open::create), kOriginFile, origin);
  files.rename(draft, kOriginName);
}

bool segment_was_removed(const std::string& object_dir) {
  const auto pointer = read_pointer(object_dir);
  if (!pointer || pointer->boot_id != boot_id()) return false;
  try {
    const auto origin = read_origin(object_dir, pointer->segment);
    return !origin || !differ(origin->memory, shared_memory_id());
  } catch (const Error& error) {
    if (error.code() != Errc::damaged) throw;
    return true;
  }
}

}  // namespace unilog::daemon
