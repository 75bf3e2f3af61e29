// verify, upgrade, repair, backup and restore.
#include <fcntl.h>
#include <grp.h>
#include <sys/stat.h>
#include <unistd.h>

#include <csignal>
#include <filesystem>

#include "daemon/backup.hpp"
#include "daemon/forked_task.hpp"
#include "daemon/jobs.hpp"
#include "libclient/src/attach.hpp"
#include "libclient/src/builtin_types.hpp"
#include "tools/commands.hpp"
#include "tools/settings_options.hpp"

namespace unilog::cli {
namespace {

using namespace std::chrono_literals;
using daemon::Job;
using daemon::Say;
namespace fs = std::filesystem;

constexpr auto kNoLimit = std::chrono::nanoseconds::max();

void speak(Say what, const std::string& text) {
  if (what == Say::progress) return remark(text);
  print(printable(text));
  flush_output();
}

void prepare_process() {
  std::signal(SIGXFSZ, SIG_IGN);
  std::signal(SIGCHLD, SIG_DFL);
  daemon::allow_many_descriptors();  // a snapshot holds one for each file of the history
}

// For good, so that all that is made from now on is the owner's.
void become_owner(const Instance& instance) {
  struct stat status {};
  if (stat(instance.objects_dir().c_str(), &status) != 0 && stat(instance.dir().c_str(), &status) != 0)
    return;
  if (status.st_uid == geteuid()) return;
  if (setgroups(0, nullptr) != 0 || setgid(status.st_gid) != 0 || setuid(status.st_uid) != 0) {
    throw Error(Errc::permission, cat(instance.dir(), " belongs to user ", status.st_uid,
                                      "; run this as that user, or as root"));
  }
}

std::optional<Connection> reach_daemon(const Instance& instance) {
  try {
    return Connection(instance.dir(), kControlSocket);
  } catch (const Error& error) {
    if (error.code() != Errc::no_daemon) throw;
    return std::nullopt;
  }
}

// A job that replaces an object ends its keeper, whose memory may hold the only sound copy of the state.
void save_state_if_damaged(const Instance& instance, const std::string& name) {
  daemon::Progress progress(remark);
  std::optional<Attachment> attachment;
  std::optional<KeeperLink> keeper;
  try {
    const daemon::Snapshot snapshot(instance, name, progress);
    if (snapshot.faults().empty() || !snapshot.keeper_runs()) return;
    keeper.emplace(instance, attachment.emplace(instance, name, Attachment::Role::daemon).object());
    keeper->ask(Verb::ping, "", 10s);
    remark(snapshot.faults().front() + "; its keeper saves the state first");
  } catch (const Error& error) {
    return remark(cat("warning: its keeper cannot be asked to save the state first: ", error.what()));
  }
  try {
    progress.during("writing a checkpoint", [&] { keeper->ask(Verb::checkpoint, "", 30min); });
  } catch (const Error& error) {
    throw Error(error.code(), cat("the keeper cannot save its state: ", error.what(),
                                  "; mend that, or stop the daemon and make do with what is stored"));
  }
}

void run_in_daemon(const Instance& instance, Connection& connection, const std::string& name,
                   const Job& job) {
  ask_daemon(instance, {Verb::ping, "", ""}, 30s);  // a job has no time limit, so see that it will start
  if (job.replaces()) save_state_if_damaged(instance, name);
  connection.send({Verb::job, name, encode(job)}, Deadline(30s));
  for (;;) {
    const std::string reply = connection.receive(Deadline(kNoLimit));
    if (reply.empty() || static_cast<Say>(reply[0]) == Say::done) break;
    speak(static_cast<Say>(reply[0]), reply.substr(1));
  }
  if (job.replaces()) await_keeper(instance, name);
}

struct JobOptions {
  std::string name;
  std::vector<std::string> plugins;
  Job job;
};

int run_job(const Instance& instance, const JobOptions& options) {
  const auto& [name, plugins, job] = options;
  prepare_process();
  const bool has_code = !plugins.empty() || builtin_type(instance.manifest(name).type.name) != nullptr;
  if (auto connection = job.replaces() || !has_code ? reach_daemon(instance) : std::nullopt) {
    if (!plugins.empty())
      usage_error(
          "the daemon is running, and does this with its own plugins; leave out --plugin, or stop it");
    run_in_daemon(instance, *connection, name, job);
    return 0;
  }
  const daemon::Types types(plugins);
  if (!daemon::needs_doing(instance, types, name, job, speak)) return 0;
  FileLock lock;
  if (job.replaces()) {
    become_owner(instance);
    daemon::lock_or_throw(lock, instance.dir() + "/daemon.lock", 1s,
                          "unilogd is starting or stopping, or another command is at work; try again");
  }
  daemon::run_job(instance, types, name, job, speak);
  return 0;
}

void add_job(CommandLine& line, Job::Kind kind, const char* name, const char* help) {
  auto& options = line.make<JobOptions>();
  options.job.kind = kind;
  Subcommand command = line.add(name, help);
  command.option("NAME", options.name, "The object")
      .option("--plugin", options.plugins, "A library with the object's type, if no daemon that has it runs");
  if (kind == Job::Kind::repair) {
    command.flag("--apply", options.job.apply, "Do it, and keep the original")
        .flag("--force", options.job.force, "Rebuild it even if no fault is found");
  }
  command.run([&](const Instance& instance) { return run_job(instance, options); });
}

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

void check_target(const Instance& instance, const BackupOptions& options) {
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

int back_up(const Instance& instance, const BackupOptions& options) {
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

int restore(const Instance& instance, const RestoreOptions& options) {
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
  const Settings settings =
      options.settings.parse({old.log_size, old.max_clients, old.mode, old.durability, old.retain});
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
  speak(Say::result, cat(name, ": restored with ", count, " entries"));
  if (reach_daemon(instance)) await_keeper(instance, name);
  return 0;
}

}  // namespace

void add_storage_commands(CommandLine& line) {
  add_job(line, Job::Kind::verify, "verify", "Check an object's history, and that its type is deterministic");
  add_job(line, Job::Kind::upgrade, "upgrade", "Convert an object to the newest version of its type");
  add_job(line, Job::Kind::repair, "repair",
          "Say what can be kept of a damaged object; with --apply, rebuild it");

  auto& backing = line.make<BackupOptions>();
  line.add("backup", "Write an object and its retained history to one file")
      .option("NAME", backing.name, "The object")
      .option("FILE", backing.file, "The file to make")
      .flag("-f,--force", backing.force, "Replace the file if it exists")
      .run([&](const Instance& instance) { return back_up(instance, backing); });

  auto& restoring = line.make<RestoreOptions>();
  Subcommand command = line.add("restore", "Make an object from a backup");
  command.option("FILE", restoring.file, "The backup")
      .option("NAME", restoring.name, "The new object (default: the name in the backup)")
      .option("--at", restoring.at, "Stop before the entry at this position");
  const char* const same = "the backup's";
  restoring.settings.declare(command, {same, same, same, same, same});
  command.run([&](const Instance& instance) { return restore(instance, restoring); });
}

}  // namespace unilog::cli
