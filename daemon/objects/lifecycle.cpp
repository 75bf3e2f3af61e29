#include "daemon/objects/lifecycle.hpp"

#include <fcntl.h>
#include <sys/file.h>
#include <unistd.h>

#include <bit>
#include <filesystem>

#include "daemon/base/diagnostics.hpp"
#include "daemon/objects/role_store.hpp"
#include "libclient/core/types/builtin_types.hpp"

namespace unilog::daemon {
namespace {

namespace fs = std::filesystem;

constexpr std::uint64_t kSmallestLog = 1 << 20;
constexpr std::uint64_t kDefaultLog = 64 << 20;

void discard(const InstanceDirectory& instance, const std::string& dir) {
  remove_shared(instance, dir);
  std::error_code ignored;
  fs::remove_all(dir, ignored);
}

// Whoever is making an object, which a command may do with no daemon, keeps `sweep` away with a shared lock.
Fd lock_objects(const InstanceDirectory& instance, int how) {
  Fd dir = open_file(instance.objects_dir(), O_RDONLY | O_DIRECTORY);
  if (TEMP_FAILURE_RETRY(flock(dir.get(), how)) == 0) return dir;
  if (errno != EWOULDBLOCK) throw_errno("cannot lock " + instance.objects_dir());
  return {};
}

std::function<Start(History)> state_of(const Replica* start) {
  return [start](History history) { return start != nullptr ? write_state(history, *start) : Start{}; };
}

void build(const InstanceDirectory& instance, const std::string& dir, const Manifest& manifest,
           const std::function<Start(History)>& fill, const std::optional<Role>& role) {
  try {
    make_directory(dir, manifest, instance.objects_dir());
    PosixDirectory files(dir, history_mode(manifest));
    Manifest first = manifest;
    first.type = as_first_released(manifest.type);
    write_manifest_file(*files.open(kManifestName, Directory::Open::create), first);
    if (first.type != manifest.type) list_methods(dir, first, manifest.type);
    if (role) RoleStore(dir).write(role, manifest);
    ensure_history(dir, manifest);
    PosixDirectory history(history_dir(dir), history_mode(manifest));
    const Start start = fill({history, manifest.id});
    install_segment(instance, dir, manifest, start.position, start.now);
    files.sync();
  } catch (const Error&) {
    discard(instance, dir);
    throw;
  }
}

}  // namespace

Manifest make_manifest(const TypeDescription& type, const Settings& settings, mode_t default_mode) {
  Manifest manifest{.id = random_number(), .type = type, .durability = settings.durability};
  manifest.max_clients = settings.max_clients.value_or(128);
  manifest.mode = settings.mode.value_or(default_mode);
  // The history of a `memory` object needs about twice the log again, and other objects need some too.
  manifest.log_size = settings.log_size.value_or(
      std::clamp(std::bit_floor(free_shared_memory() / 7), kSmallestLog, kDefaultLog));
  manifest.retain = settings.retain.value_or(manifest.log_size);
  manifest.max_bytes = settings.max_bytes.value_or(0);

  const auto refuse = [](const auto&... parts) { throw Error(Errc::invalid_argument, cat(parts...)); };
  if (manifest.log_size < kSmallestLog || manifest.log_size > shm::kMaxSegmentBytes) {
    refuse("a log's size must be from 1M to ", size_text(shm::kMaxSegmentBytes));
  }
  if (manifest.max_clients < 1 || manifest.max_clients > shm::kMaxClients) {
    refuse("the number of clients must be from 1 to ", shm::kMaxClients);
  }
  check_mode(manifest.mode);
  if (settings.max_bytes) check_max_bytes(type, *settings.max_bytes);
  if (manifest.durability > Durability::sync) refuse("the durability must be memory, async or sync");
  std::uint64_t enough = manifest.log_size;
  while (!shm::Geometry::fit(enough, manifest.max_clients)) enough += kSmallestLog;
  if (enough != manifest.log_size) {
    refuse(manifest.max_clients, " clients need a log of ", size_text(enough),
           "; raise --log-size or lower --max-clients");
  }
  return manifest;
}

void list_methods(const std::string& object_dir, const Manifest& first, const TypeDescription& type) {
  const auto added = std::span(type.methods).subspan(first.type.methods.size());
  PosixDirectory files(object_dir, history_mode(first));
  const std::string draft = kMethodsName + ".new";
  write_record(*files.open(draft, Directory::Open::create), kMethodsFile,
               AddedMethods{first.id, {added.begin(), added.end()}});
  files.rename(draft, kMethodsName);
  files.sync();
}

Start write_state(History history, const Replica& replica) {
  const auto checkpoint = history.files.open(kNewestCheckpoint, Directory::Open::create);
  history.write_checkpoint(*checkpoint, replica);
  checkpoint->sync();
  history.files.sync();
  return {replica.position(), replica.now()};
}

void create_object(const InstanceDirectory& instance, const std::string& name, const Manifest& manifest,
                   const Replica* start, bool replace) {
  install_object(instance, name, manifest, state_of(start), replace);
}

void install_object(const InstanceDirectory& instance, const std::string& name, const Manifest& manifest,
                    const std::function<Start(History)>& fill, bool replace) {
  const Fd building = lock_objects(instance, LOCK_SH);
  const std::string final_dir = instance.object_dir(name);
  const std::string dir = cat(instance.objects_dir(), "/", fresh_name(".new-"));
  build(instance, dir, manifest, fill, replace ? role_of_replacement(final_dir) : std::nullopt);
  put_in_place(instance, name, dir, replace);
}

void stage_object(const InstanceDirectory& instance, const std::string& dir, const Manifest& manifest,
                  const Replica* start, const std::optional<Role>& role) {
  build(instance, dir, manifest, state_of(start), role);
}

void put_in_place(const InstanceDirectory& instance, const std::string& name, const std::string& dir,
                  bool replace) {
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

void discard_staged(const InstanceDirectory& instance, const std::string& dir) { discard(instance, dir); }

void remove_object(const InstanceDirectory& instance, const std::string& name) {
  set_status(instance, name, shm::Status::removed, "");
  const std::string dir = cat(instance.objects_dir(), "/", fresh_name(".gone-"));
  if (rename(instance.object_dir(name).c_str(), dir.c_str()) != 0)
    throw_errno("cannot remove object " + name);
  PosixDirectory(instance.objects_dir()).sync();
  discard(instance, dir);
}

void sweep(const InstanceDirectory& instance) {
  const Fd alone = lock_objects(instance, LOCK_EX | LOCK_NB);
  if (!alone) return;
  PosixDirectory objects(instance.objects_dir());
  for (const std::string& name : objects.list()) {
    if (name.starts_with(".new-") || name.starts_with(".gone-")) discard(instance, objects.path(name));
  }
  for (const std::string& name : instance.object_names()) {
    try {
      renew_labels(instance, instance.object_dir(name));
    } catch (const Error& error) {
      diagnose(Level::debug, name, ": its shared memory cannot be labelled: ", error.what());
    }
  }
}

}  // namespace unilog::daemon
