#include "daemon/objects/shared_parts.hpp"

#include <fcntl.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include <boost/interprocess/mapped_region.hpp>
#include <boost/interprocess/shared_memory_object.hpp>
#include <filesystem>

#include "daemon/base/diagnostics.hpp"
#include "daemon/objects/origins.hpp"
#include "daemon/objects/role_store.hpp"
#include "libclient/core/attach/attachment.hpp"
#include "libclient/core/os/time_namespace.hpp"
#include "libclient/core/types/carrier_type.hpp"
#include "libclient/core/types/keyed_type.hpp"
#include "shm_layout/backing.hpp"

namespace unilog::daemon {
namespace {

namespace ipc = boost::interprocess;
namespace fs = std::filesystem;

std::string label_of(const std::string& name) { return cat(kSharedMemoryDir, "/", name, kLabelSuffix); }

// Nothing but the search for orphans needs a label, so a failure is ignored.
void put_label(const std::string& name, const std::string& object_dir) {
  std::error_code ignored;
  const fs::path instance = fs::canonical(fs::path(object_dir).parent_path().parent_path(), ignored);
  fs::remove(label_of(name), ignored);
  fs::create_symlink(instance, label_of(name), ignored);
}

// Of a `memory` object.
std::optional<std::string> shared_history(const std::string& object_dir) {
  std::error_code ignored;
  const fs::path history = fs::read_symlink(history_dir(object_dir), ignored);
  const std::string name = history.filename();
  if (history.parent_path() != kSharedMemoryDir || !name.starts_with(kSharedPrefix)) return std::nullopt;
  return name;
}

[[noreturn]] void refuse_size(const Manifest& manifest) {
  throw Error(Errc::system, cat("the log needs ", size_text(manifest.log_size), " of shared memory, and ",
                                kSharedMemoryDir, " has ", size_text(free_shared_memory()),
                                " free; choose a smaller --log-size, or enlarge it (Docker: --shm-size)"));
}

void allocate(int fd, std::uint64_t bytes, const Manifest& manifest) {
  int error = 0;
  while ((error = posix_fallocate(fd, 0, static_cast<off_t>(bytes))) == EINTR) {
  }
  if (error == ENOSPC || error == ENOMEM) refuse_size(manifest);
  if (error != 0) throw_errno("cannot allocate the segment", error);
}

void make_segment(const std::string& name, const Manifest& manifest, gid_t group, std::uint64_t position,
                  Time now, const RoleStore& role) {
  const auto geometry = shm::Geometry::fit(manifest.log_size, manifest.max_clients);
  if (!geometry) throw Error(Errc::damaged, "the manifest's sizes are impossible");
  try {
    const ipc::shared_memory_object memory(ipc::create_only, name.c_str(), ipc::read_write,
                                           ipc::permissions(0600));
    const int fd = memory.get_mapping_handle().handle;
    if (free_shared_memory() < geometry->bytes()) refuse_size(manifest);
    if (ftruncate(fd, static_cast<off_t>(geometry->bytes())) != 0) throw_errno("cannot allocate the segment");
    if ((group != getegid() && fchown(fd, -1, group) != 0) || fchmod(fd, manifest.mode) != 0) {
      throw_errno("cannot set the segment's group and mode");
    }
    const ipc::mapped_region region(memory, ipc::read_write);
    // Pages that are merely promised would be a SIGBUS in some client once shared memory is full. So all are
    // allocated now, unless clients can ask for them in a way that fails with an error.
    const bool lazy = shm::can_back_lazily(region.get_address());
    allocate(fd, lazy ? shm::Log::bytes_to_back(*geometry, position) : geometry->bytes(), manifest);
    shm::Log::format(region.get_address(), *geometry, manifest.id, position,
                     (starting_time(now).time_since_epoch() - time_since_boot()).count(), lazy);
    role.adopt({region.get_address(), region.get_size()}, manifest);
  } catch (const ipc::interprocess_exception& error) {
    throw_errno("cannot make a segment in " + kSharedMemoryDir, error.get_native_error());
  }
}

// Clients map it when they attach. It takes one page until a keeper makes a pool in it.
void make_blank_pool(const std::string& segment, const Manifest& manifest, gid_t group) {
  if (keyed_type(manifest.type) == nullptr && carrier_type(manifest.type) == nullptr) return;
  if (rlimit limit{}; getrlimit(RLIMIT_FSIZE, &limit) == 0 && shm::kFirstExtentOffset > limit.rlim_cur)
    return;
  const std::string path = cat(kSharedMemoryDir, "/", segment, kPoolSuffix);
  const Fd file(open(path.c_str(), O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC, 0600));
  if (!file) return;
  if ((group != getegid() && fchown(file.get(), -1, group) != 0) || fchmod(file.get(), manifest.mode) != 0 ||
      ftruncate(file.get(), shm::kFirstExtentOffset) != 0 || posix_fallocate(file.get(), 0, 1) != 0)
    unlink(path.c_str());
}

void unlink_segment(const SegmentPointer& pointer) {
  ipc::shared_memory_object::remove(pointer.segment.c_str());
  for (const std::string& suffix : {std::string(".new"), kTableSuffix, kBoardSuffix, kPoolSuffix})
    ipc::shared_memory_object::remove((pointer.segment + suffix).c_str());
  unlink(label_of(pointer.segment).c_str());
}

}  // namespace

std::uint64_t free_shared_memory() {
  struct statvfs space {};
  const bool limited = statvfs(kSharedMemoryDir.c_str(), &space) == 0 && space.f_blocks != 0;
  return limited ? std::uint64_t{space.f_bavail} * space.f_frsize : UINT64_MAX;
}

gid_t group_of(const std::string& path) {
  struct stat status {};
  if (stat(path.c_str(), &status) != 0) throw_errno("cannot examine " + path);
  return status.st_gid;
}

std::string fresh_name(std::string_view prefix) { return cat(prefix, hex_text(random_number())); }

void make_directory(const std::string& path, const Manifest& manifest, const std::string& group_from) {
  const gid_t group = group_of(group_from);
  const mode_t readers = manifest.mode & 0444;
  if (mkdir(path.c_str(), 0700) != 0 || (group_of(path) != group && chown(path.c_str(), -1, group) != 0) ||
      chmod(path.c_str(), S_ISGID | 0700 | readers | readers >> 2) != 0) {
    throw_errno("cannot make the directory " + path);
  }
}

bool ensure_history(const std::string& object_dir, const Manifest& manifest) {
  const std::string path = history_dir(object_dir);
  if (access(path.c_str(), F_OK) == 0) return false;
  std::string real = path;
  if (manifest.durability == Durability::memory) {
    const std::string name = fresh_name(kSharedPrefix) + ".history";
    real = cat(kSharedMemoryDir, "/", name);
    if (const auto lost = shared_history(object_dir)) unlink(label_of(*lost).c_str());
    unlink(path.c_str());
    if (symlink(real.c_str(), path.c_str()) != 0) throw_errno("cannot make the link " + path);
    put_label(name, object_dir);
  }
  make_directory(real, manifest, object_dir);
  PosixDirectory(object_dir).sync();
  return true;
}

std::optional<SegmentPointer> read_pointer(const std::string& object_dir) {
  PosixDirectory files(object_dir);
  try {
    auto file = files.open(kPointerName, Directory::Open::read);
    if (!file) return std::nullopt;
    return read_record<SegmentPointer>(std::move(file), kPointerFile, files.path(kPointerName));
  } catch (const Error& error) {
    if (error.code() != Errc::damaged) throw;
    return std::nullopt;
  }
}

std::vector<std::string> shared_names(const std::string& object_dir) {
  std::vector<std::string> names;
  if (const auto pointer = read_pointer(object_dir)) names.push_back(pointer->segment);
  if (const auto history = shared_history(object_dir)) names.push_back(*history);
  return names;
}

void install_segment(const InstanceDirectory& instance, const std::string& object_dir,
                     const Manifest& manifest, std::uint64_t position, Time now) {
  PosixDirectory files(object_dir, history_mode(manifest));
  const std::string name = fresh_name(kSharedPrefix);
  const Origin origin{name, boot_clock_offset().count(), shared_memory_id()};
  const auto old = read_pointer(object_dir);
  const bool after_restart = old && !segment_was_removed(object_dir);
  if (old && instance.owns(*old, object_dir)) unlink_segment(*old);
  write_origin(object_dir, manifest, origin);
  const std::string draft = kPointerName + ".new";
  write_record(*files.open(draft, Directory::Open::create), kPointerFile,
               instance.point_to(name, object_dir));
  files.rename(draft, kPointerName);
  put_label(name, object_dir);
  // The segment gets its name only when it is whole.
  try {
    const RoleStore role(object_dir);
    make_segment(name + ".new", manifest, group_of(object_dir), position, now, role);
    make_blank_pool(name, manifest, group_of(object_dir));
    PosixDirectory(kSharedMemoryDir).rename(name + ".new", name);
  } catch (const Error&) {
    ipc::shared_memory_object::remove((name + ".new").c_str());
    ipc::shared_memory_object::remove((name + kPoolSuffix).c_str());
    // The next try must not take a segment that never was for one that has been removed.
    if (after_restart) write_origin(object_dir, manifest, {name, origin.boot_clock_offset, {}});
    throw;
  }
}

void set_status(const shm::Log& log, std::optional<shm::Status> status, const std::string& notice) {
  shm::Header& header = log.header();
  log.set_notice(notice);
  if (status) header.status.store(*status);
  for (shm::Event* event :
       {&header.appended, &header.journaled, &header.room, &header.shipment, &header.work})
    event->ring();
}

void set_status(const InstanceDirectory& instance, const std::string& name, std::optional<shm::Status> status,
                const std::string& notice) {
  try {
    set_status(Attachment(instance, name, Attachment::Purpose::daemon).object().log, status, notice);
  } catch (const Error& error) {
    diagnose(Level::debug, name, ": its clients cannot be told: ", error.what());
  }
}

void renew_labels(const InstanceDirectory& instance, const std::string& object_dir) {
  if (const auto pointer = read_pointer(object_dir); !pointer || !instance.owns(*pointer, object_dir)) return;
  for (const std::string& shared : shared_names(object_dir)) put_label(shared, object_dir);
}

void remove_shared(const InstanceDirectory& instance, const std::string& object_dir) {
  const auto pointer = read_pointer(object_dir);
  if (pointer && !instance.owns(*pointer, object_dir)) return;
  if (pointer) unlink_segment(*pointer);
  if (const auto history = shared_history(object_dir)) {
    std::error_code ignored;
    fs::remove_all(cat(kSharedMemoryDir, "/", *history), ignored);
    unlink(label_of(*history).c_str());
  }
}

}  // namespace unilog::daemon
