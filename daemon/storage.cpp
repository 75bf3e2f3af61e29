#include "daemon/storage.hpp"

#include <fcntl.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include <bit>
#include <boost/interprocess/mapped_region.hpp>
#include <boost/interprocess/shared_memory_object.hpp>
#include <filesystem>

#include "daemon/log.hpp"
#include "daemon/standby/role_store.hpp"
#include "libclient/src/attachment.hpp"

namespace unilog::daemon {
namespace {

namespace ipc = boost::interprocess;
namespace fs = std::filesystem;

constexpr std::uint64_t kSmallestLog = 1 << 20;
constexpr std::uint64_t kDefaultLog = 64 << 20;

std::uint64_t free_shared_memory() {
  struct statvfs space {};
  const bool limited = statvfs(kSharedMemoryDir.c_str(), &space) == 0 && space.f_blocks != 0;
  return limited ? std::uint64_t{space.f_bavail} * space.f_frsize : UINT64_MAX;
}

std::string fresh_name(std::string_view prefix) { return cat(prefix, hex_text(random_number())); }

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
  const fs::path history = fs::read_symlink(object_dir + "/history", ignored);
  const std::string name = history.filename();
  if (history.parent_path() != kSharedMemoryDir || !name.starts_with(kSharedPrefix)) return std::nullopt;
  return name;
}

gid_t group_of(const std::string& path) {
  struct stat status {};
  if (stat(path.c_str(), &status) != 0) throw_errno("cannot examine " + path);
  return status.st_gid;
}

// What is made inside takes the directory's group.
void make_directory(const std::string& path, const Manifest& manifest, gid_t group) {
  const mode_t readers = manifest.mode & 0444;
  if (mkdir(path.c_str(), 0700) != 0 || (group_of(path) != group && chown(path.c_str(), -1, group) != 0) ||
      chmod(path.c_str(), S_ISGID | 0700 | readers | readers >> 2) != 0) {
    throw_errno("cannot make the directory " + path);
  }
}

void make_segment(const std::string& name, const Manifest& manifest, gid_t group, std::uint64_t position,
                  Time now, const RoleStore& role) {
  const auto geometry = shm::Geometry::fit(manifest.log_size, manifest.max_clients);
  if (!geometry) throw Error(Errc::damaged, "the manifest's sizes are impossible");
  try {
    const ipc::shared_memory_object memory(ipc::create_only, name.c_str(), ipc::read_write,
                                           ipc::permissions(0600));
    const int fd = memory.get_mapping_handle().handle;
    // Pages that are merely promised would be a SIGBUS in some client once shared memory is full.
    int error = 0;
    while ((error = posix_fallocate(fd, 0, static_cast<off_t>(geometry->bytes()))) == EINTR) {
    }
    if (error == ENOSPC || error == ENOMEM) {
      throw Error(Errc::system,
                  cat("the log needs ", size_text(manifest.log_size), " of shared memory, and ",
                      kSharedMemoryDir, " has ", size_text(free_shared_memory()),
                      " free; choose a smaller --log-size, or enlarge it (Docker: --shm-size)"));
    }
    if (error != 0) throw_errno("cannot allocate the segment", error);
    if ((group != getegid() && fchown(fd, -1, group) != 0) || fchmod(fd, manifest.mode) != 0) {
      throw_errno("cannot set the segment's group and mode");
    }
    const ipc::mapped_region region(memory, ipc::read_write);
    const Time start = std::max(now, Time{std::chrono::system_clock::now()});
    shm::Log::format(region.get_address(), *geometry, manifest.id, position,
                     (start.time_since_epoch() - time_since_boot()).count());
    role.adopt({region.get_address(), region.get_size()}, manifest);
  } catch (const ipc::interprocess_exception& error) {
    throw_errno("cannot make a segment in " + kSharedMemoryDir, error.get_native_error());
  }
}

void unlink_segment(const SegmentPointer& pointer) {
  ipc::shared_memory_object::remove(pointer.segment.c_str());
  ipc::shared_memory_object::remove((pointer.segment + ".new").c_str());
  unlink(label_of(pointer.segment).c_str());
}

// A copy of a directory names the original's shared memory, which is not the copy's to remove.
void discard(const Instance& instance, const std::string& dir) {
  std::error_code ignored;
  const auto pointer = read_pointer(dir);
  if (!pointer || instance.owns(*pointer, dir)) {
    if (pointer) unlink_segment(*pointer);
    if (const auto history = shared_history(dir)) {
      fs::remove_all(cat(kSharedMemoryDir, "/", *history), ignored);
      unlink(label_of(*history).c_str());
    }
  }
  fs::remove_all(dir, ignored);
}

// Whoever is making an object, which a command may do with no daemon, keeps `sweep` away with a shared lock.
Fd lock_objects(const Instance& instance, int how) {
  Fd dir = open_file(instance.objects_dir(), O_RDONLY | O_DIRECTORY);
  return flock(dir.get(), how) != 0 && errno == EWOULDBLOCK ? Fd{} : std::move(dir);
}

std::function<Start(History)> state_of(const Replica* start) {
  return [start](History history) -> Start {
    if (start == nullptr) return {};
    const auto checkpoint = history.files.open(kNewestCheckpoint, Directory::Open::create);
    history.write_checkpoint(*checkpoint, *start);
    checkpoint->sync();
    history.files.sync();
    return {start->position(), start->now()};
  };
}

void build(const Instance& instance, const std::string& dir, const Manifest& manifest,
           const std::function<Start(History)>& fill, const std::optional<Role>& role) {
  try {
    make_directory(dir, manifest, group_of(instance.objects_dir()));
    PosixDirectory files(dir, history_mode(manifest));
    write_record(*files.open(kManifestName, Directory::Open::create), kManifestFile, manifest);
    if (role) RoleStore(dir).write(role, manifest);
    ensure_history(dir, manifest);
    PosixDirectory history(dir + "/history", history_mode(manifest));
    const Start start = fill({history, manifest.id});
    install_segment(instance, dir, manifest, start.position, start.now);
    files.sync();
  } catch (const Error&) {
    discard(instance, dir);
    throw;
  }
}

}  // namespace

void lock_or_throw(FileLock& lock, const std::string& path, std::chrono::nanoseconds patience,
                   const std::string& complaint) {
  const Fd file = open_file(path, O_RDWR | O_CREAT);
  for (const Deadline deadline(patience); !lock.try_lock(file.get(), true); usleep(5000)) {
    if (deadline.passed()) throw Error(Errc::in_use, complaint);
  }
}

Manifest make_manifest(const TypeDescription& type, const Settings& settings, mode_t default_mode) {
  Manifest manifest{.id = random_number(), .type = type, .durability = settings.durability};
  manifest.max_clients = settings.max_clients.value_or(128);
  manifest.mode = settings.mode.value_or(default_mode);
  // The history of a `memory` object needs about twice the log again, and other objects need some too.
  manifest.log_size = settings.log_size.value_or(
      std::clamp(std::bit_floor(free_shared_memory() / 7), kSmallestLog, kDefaultLog));
  manifest.retain = settings.retain.value_or(manifest.log_size);

  const auto refuse = [](const auto&... parts) { throw Error(Errc::invalid_argument, cat(parts...)); };
  if (manifest.log_size < kSmallestLog || manifest.log_size > shm::kMaxSegmentBytes) {
    refuse("a log's size must be from 1M to ", size_text(shm::kMaxSegmentBytes));
  }
  if (manifest.max_clients < 1 || manifest.max_clients > shm::kMaxClients) {
    refuse("the number of clients must be from 1 to ", shm::kMaxClients);
  }
  if ((manifest.mode & ~0666U) != 0 || (manifest.mode & 0600) != 0600) {
    refuse("a mode has only read and write bits, and both for the owner, as in 0600, 0640 or 0660");
  }
  if (manifest.durability > Durability::sync) refuse("the durability must be memory, async or sync");
  std::uint64_t enough = manifest.log_size;
  while (!shm::Geometry::fit(enough, manifest.max_clients)) enough += kSmallestLog;
  if (enough != manifest.log_size) {
    refuse(manifest.max_clients, " clients need a log of ", size_text(enough),
           "; raise --log-size or lower --max-clients");
  }
  return manifest;
}

bool ensure_history(const std::string& object_dir, const Manifest& manifest) {
  const std::string path = object_dir + "/history";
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
  make_directory(real, manifest, group_of(object_dir));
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

bool object_in_use(const std::string& object_dir) {
  const Fd pointer = PosixDirectory(object_dir).open_fd(kPointerName, Directory::Open::read);
  return pointer && byte_locked_by_another(pointer.get(), 0);
}

void install_segment(const Instance& instance, const std::string& object_dir, const Manifest& manifest,
                     std::uint64_t position, Time now) {
  PosixDirectory files(object_dir, history_mode(manifest));
  if (const auto old = read_pointer(object_dir); old && instance.owns(*old, object_dir)) {
    unlink_segment(*old);
  }
  const std::string name = fresh_name(kSharedPrefix);
  const std::string draft = kPointerName + ".new";
  write_record(*files.open(draft, Directory::Open::create), kPointerFile,
               instance.point_to(name, object_dir));
  files.rename(draft, kPointerName);
  put_label(name, object_dir);
  // The segment gets its name only when it is whole.
  try {
    const RoleStore role(object_dir);
    make_segment(name + ".new", manifest, group_of(object_dir), position, now, role);
    PosixDirectory(kSharedMemoryDir).rename(name + ".new", name);
  } catch (const Error&) {
    ipc::shared_memory_object::remove((name + ".new").c_str());
    throw;
  }
}

void create_object(const Instance& instance, const std::string& name, const Manifest& manifest,
                   const Replica* start, bool replace) {
  install_object(instance, name, manifest, state_of(start), replace);
}

void install_object(const Instance& instance, const std::string& name, const Manifest& manifest,
                    const std::function<Start(History)>& fill, bool replace) {
  const Fd building = lock_objects(instance, LOCK_SH);
  const std::string final_dir = instance.object_dir(name);
  const std::string dir = cat(instance.objects_dir(), "/", fresh_name(".new-"));
  build(instance, dir, manifest, fill, replace ? role_of_replacement(final_dir) : std::nullopt);
  put_in_place(instance, name, dir, replace);
}

void stage_object(const Instance& instance, const std::string& dir, const Manifest& manifest,
                  const Replica* start, const std::optional<Role>& role) {
  build(instance, dir, manifest, state_of(start), role);
}

void put_in_place(const Instance& instance, const std::string& name, const std::string& dir, bool replace) {
  try {
    const std::string final_dir = instance.object_dir(name);
    if (replace) set_status(instance, name, shm::Status::moved, "");
    if (renameat2(AT_FDCWD, dir.c_str(), AT_FDCWD, final_dir.c_str(), replace ? RENAME_EXCHANGE : 0) != 0) {
      throw_errno("cannot make " + final_dir);
    }
  } catch (const Error&) {
    discard(instance, dir);
    throw;
  }
  PosixDirectory(instance.objects_dir()).sync();
  if (replace) discard(instance, dir);
}

void discard_staged(const Instance& instance, const std::string& dir) { discard(instance, dir); }

void set_status(const shm::Log& log, std::optional<shm::Status> status, const std::string& notice) {
  shm::Header& header = log.header();
  log.set_notice(notice);
  if (status) header.status.store(*status);
  for (shm::Event* event : {&header.appended, &header.journaled, &header.room, &header.shipment})
    event->ring();
}

void set_status(const Instance& instance, const std::string& name, std::optional<shm::Status> status,
                const std::string& notice) {
  try {
    set_status(Attachment(instance, name, Attachment::Role::daemon).object().log, status, notice);
  } catch (const Error& error) {
    log(Level::debug, name, ": its clients cannot be told: ", error.what());
  }
}

void remove_object(const Instance& instance, const std::string& name) {
  set_status(instance, name, shm::Status::removed, "");
  const std::string dir = cat(instance.objects_dir(), "/", fresh_name(".gone-"));
  if (rename(instance.object_dir(name).c_str(), dir.c_str()) != 0)
    throw_errno("cannot remove object " + name);
  PosixDirectory(instance.objects_dir()).sync();
  discard(instance, dir);
}

void sweep(const Instance& instance) {
  const Fd alone = lock_objects(instance, LOCK_EX | LOCK_NB);
  if (!alone) return;
  PosixDirectory objects(instance.objects_dir());
  for (const std::string& name : objects.list()) {
    if (name.starts_with(".new-") || name.starts_with(".gone-")) discard(instance, objects.path(name));
  }
  for (const std::string& name : instance.object_names()) {
    try {
      const std::string dir = instance.object_dir(name);
      if (const auto pointer = read_pointer(dir); !pointer || !instance.owns(*pointer, dir)) continue;
      for (const std::string& shared : shared_names(dir)) put_label(shared, dir);
    } catch (const Error& error) {
      log(Level::debug, name, ": its shared memory cannot be labelled: ", error.what());
    }
  }
}

}  // namespace unilog::daemon
