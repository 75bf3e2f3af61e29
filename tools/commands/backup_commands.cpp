// backup and restore.
#include <sys/stat.h>

#include <csignal>
#include <filesystem>

#include "daemon/maintenance/backup.hpp"
#include "tools/commands/commands.hpp"
#include "tools/commands/maintenance.hpp"
#include "tools/commands/settings_options.hpp"

namespace unilog::cli {
namespace {

namespace fs = std::filesystem;

// Turns a signal to end into an error at the next report, so that what is half made is removed.
class Interruptible {
 public:
  Interruptible() {
    struct sigaction action {};
    action.sa_handler = [](int /*number*/) { signalled = 1; };
    action.sa_flags = SA_RESTART;
    for (auto& [number, before] : handlers_) {
      sigaction(number, nullptr, &before);
      if (before.sa_handler != SIG_IGN) sigaction(number, &action, nullptr);
    }
  }
  Interruptible(const Interruptible&) = delete;
  Interruptible& operator=(const Interruptible&) = delete;
  ~Interruptible() {
    for (const auto& [number, before] : handlers_) sigaction(number, &before, nullptr);
  }

  static void check() {
    if (signalled != 0) throw Error(Errc::system, "interrupted; nothing was changed");
  }
  static void report(const std::string& text) {
    check();
    remark(text);
  }

 private:
  static inline volatile std::sig_atomic_t signalled = 0;
  std::pair<int, struct sigaction> handlers_[3] = {{SIGINT, {}}, {SIGTERM, {}}, {SIGHUP, {}}};
};

struct BackupOptions {
  std::string name;
  std::string file;
  bool force = false;
};

void check_target(const InstanceDirectory& instance, const BackupOptions& options) {
  const std::string& file = options.file;
  if (file.empty() || file == "-") usage_error("FILE must name a file; a backup does not go to a pipe");
  const fs::file_status status = fs::symlink_status(file);
  if (fs::exists(status) && !fs::is_regular_file(status))
    throw Error(Errc::exists, file + " is no plain file; name one");
  const fs::path dir = fs::absolute(file).parent_path();
  if (!fs::is_directory(dir))
    throw Error(Errc::not_found, cat("there is no directory ", dir.string(), "; make it first"));
  std::error_code ignored;
  for (fs::path above = fs::canonical(dir); above.has_relative_path(); above = above.parent_path()) {
    if (fs::equivalent(above, instance.objects_dir(), ignored))
      usage_error(file, " is among the daemon's own files; choose another directory");
  }
  if (fs::exists(status) && !options.force)
    throw Error(Errc::exists, file + " exists; name another file, or add --force");
}

void check_restorable(const fs::path& dir, const std::string& name, daemon::Progress& progress) {
  try {
    auto file = daemon::WatchedDirectory(dir, progress).open(name, Directory::Open::read);
    if (!file) throw Error(Errc::not_found, "it has vanished");
    daemon::Backup(std::move(file), dir / name).check();
  } catch (const Error& error) {
    throw Error(error.code(),
                cat("no backup was made, since what was written cannot be read back: ", error.what()));
  }
}

int back_up(const InstanceDirectory& instance, const BackupOptions& options) {
  check_target(instance, options);
  prepare_process();
  daemon::Progress progress(Interruptible::report);
  daemon::Snapshot snapshot(instance, options.name, progress);
  for (const std::string& fault : snapshot.faults()) remark("warning: " + fault);

  const Interruptible interruptible;
  const fs::path target = fs::absolute(options.file);
  PosixDirectory dir(target.parent_path());
  const std::string draft = ".unilog-backup-" + hex_text(random_number());
  const auto file = dir.open(draft, Directory::Open::create);
  try {
    daemon::write_backup(snapshot, *file, progress);
    progress.during("waiting for the disk", [&] { file->sync(); });
    check_restorable(target.parent_path(), draft, progress);
    Interruptible::check();
    check_target(instance, options);
    dir.rename(draft, target.filename());
  } catch (...) {
    dir.remove(draft);
    throw;
  }
  dir.sync();
  print(printable(cat(options.name, ": backed up after ", snapshot.end(), " entries to ", options.file, ", ",
                      size_text(file->size()))));
  return 0;
}

struct RestoreOptions {
  std::string file;
  std::vector<std::string> name;
  std::optional<std::uint64_t> at;
  SettingsOptions settings;
};

int restore(const InstanceDirectory& instance, const RestoreOptions& options) {
  if (options.name.size() > 1) usage_error("only one NAME may follow FILE");
  prepare_process();
  daemon::Progress progress(Interruptible::report);
  const fs::path source = fs::absolute(options.file);
  if (!fs::is_regular_file(source))
    throw Error(Errc::not_found,
                cat("there is no file ", quote(options.file), "; name one that 'unilog backup' wrote"));
  auto file =
      daemon::WatchedDirectory(source.parent_path(), progress).open(source.filename(), Directory::Open::read);
  if (!file) throw Error(Errc::not_found, options.file + " has vanished");
  daemon::Backup backup(std::move(file), options.file);

  const std::string name = options.name.empty() ? backup.name() : options.name[0];
  const Manifest& old = backup.manifest();
  const Settings settings = options.settings.parse(settings_in(old));
  const Manifest manifest = daemon::make_manifest(old.type, settings, old.mode);
  const std::uint64_t count = options.at.value_or(backup.end());
  if (fs::exists(instance.object_dir(name))) {
    throw Error(Errc::exists,
                cat("object '", name, "' exists; restore under another name, or remove it first"));
  }
  become_owner(instance);
  umask(022);
  for (const std::string& dir : {instance.dir(), instance.objects_dir()}) {
    if (!fs::create_directories(dir)) continue;
    fs::permissions(dir, fs::perms{0711});
    PosixDirectory(dir + "/..").sync();
  }
  const auto fill = [&](History history) {
    const daemon::Start start = backup.unpack(history, manifest.durability, count);
    Interruptible::check();
    return start;
  };
  {
    const Interruptible interruptible;
    daemon::install_object(instance, name, manifest, fill, false);
  }
  print(cat(name, ": restored with ", count, " entries"));
  flush_output();
  if (reach_daemon(instance)) await_keeper(instance, name);
  return 0;
}

}  // namespace

void add_backup_commands(CommandLine& line) {
  auto& backing = line.make<BackupOptions>();
  line.add("backup", "Write an object and its retained history to one file")
      .option("NAME", backing.name, "The object")
      .option("FILE", backing.file, "The file to make")
      .flag("-f,--force", backing.force, "Replace the file if it exists")
      .run([&](const InstanceDirectory& instance) { return back_up(instance, backing); });

  auto& restoring = line.make<RestoreOptions>();
  Subcommand command = line.add("restore", "Make an object from a backup");
  command.option("FILE", restoring.file, "The backup")
      .option("NAME", restoring.name, "The new object (default: the name in the backup)")
      .option("--at", restoring.at, "Stop before the entry at this position");
  const char* const same = "the backup's";
  restoring.settings.declare(command, {same, same, same, same, same, same});
  command.run([&](const InstanceDirectory& instance) { return restore(instance, restoring); });
}

}  // namespace unilog::cli
