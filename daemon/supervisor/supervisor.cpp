#include "daemon/supervisor/supervisor.hpp"

#include <grp.h>
#include <sys/signalfd.h>
#include <sys/stat.h>
#include <unistd.h>

#include <csignal>
#include <filesystem>

#include "daemon/base/child_process.hpp"
#include "daemon/base/child_report.hpp"
#include "daemon/base/diagnostics.hpp"
#include "daemon/base/notify.hpp"
#include "daemon/base/server.hpp"
#include "daemon/base/uring_files.hpp"
#include "daemon/keeper/keeper_pool.hpp"
#include "daemon/maintenance/jobs.hpp"
#include "daemon/objects/lifecycle.hpp"
#include "daemon/objects/role_guards.hpp"
#include "daemon/objects/role_store.hpp"
#include "daemon/objects/temporaries.hpp"
#include "daemon/standby/standby_pool.hpp"
#include "libclient/core/os/time_namespace.hpp"

namespace unilog::daemon {
namespace {

using namespace std::chrono_literals;

// Others may pass through, so that each object's own mode decides who may use it.
void own_directory(const std::string& path) {
  std::error_code error;
  const bool made = std::filesystem::create_directories(path, error);
  if (error) throw_errno("cannot make the directory " + path, error.value());
  struct stat status {};
  if (stat(path.c_str(), &status) != 0) throw_errno("cannot examine " + path);
  if (status.st_uid != geteuid()) {
    throw Error(Errc::permission, cat(path, " belongs to user ", status.st_uid,
                                      "; run unilogd as that user, or choose another --dir"));
  }
  if (made && chmod(path.c_str(), 0711) != 0) throw_errno("cannot set the mode of " + path);
}

void share_directory(const std::string& path, const group* members) {
  if (members == nullptr) return;
  if (chown(path.c_str(), -1, members->gr_gid) != 0) {
    throw_errno(cat("cannot give ", path, " to the group ", members->gr_name));
  }
  struct stat status {};
  if (stat(path.c_str(), &status) != 0 ||
      chmod(path.c_str(), (status.st_mode & 07777) | S_ISGID | 0050) != 0) {
    throw_errno("cannot set the mode of " + path);
  }
}

// Nothing that is in the directory is changed before this has returned.
void take_instance(FileLock& lock, const InstanceDirectory& instance) {
  const std::string rival =
      cat("another unilogd serves ", instance.dir(), "; stop it, or choose another --dir");
  const std::string lock_file = instance.lock_path();
  own_directory(instance.dir());
  lock_or_throw(lock, lock_file, 1s, rival);
  // A daemon has no lock to show if the file was deleted, or if it is release 0.1.0 on overlayfs.
  for (const Deadline deadline(1s); someone_listens(instance.dir(), kControlSocket); usleep(20'000)) {
    if (deadline.passed()) throw Error(Errc::in_use, rival);
  }
  own_directory(instance.objects_dir());
  check_locks(instance, lock_file);
}

Fd take_signals() {
  // A closed standard error and a limit on file sizes are errors to handle, not reasons to die.
  std::signal(SIGPIPE, SIG_IGN);
  std::signal(SIGXFSZ, SIG_IGN);
  std::signal(SIGCHLD, SIG_DFL);  // if it was inherited as ignored, nobody could wait for a child
  sigset_t signals;
  sigemptyset(&signals);
  for (const int number : {SIGTERM, SIGINT, SIGHUP, SIGCHLD}) sigaddset(&signals, number);
  sigprocmask(SIG_BLOCK, &signals, nullptr);
  Fd fd(signalfd(-1, &signals, SFD_CLOEXEC | SFD_NONBLOCK));
  if (!fd) throw_errno("cannot receive signals");
  return fd;
}

class Supervisor {
 public:
  Supervisor(const InstanceDirectory& instance, const LoadedTypes& types, mode_t mode,
             const NatsOptions& nats)
      : instance_(instance),
        types_(types),
        mode_(mode),
        temporaries_(instance, mode),
        server_(instance.dir(), kControlSocket, mode),
        keepers_(instance, types),
        standbys_({instance, types, nats}, keepers_) {}

  void run(int signals) {
    for (const std::string& name : instance_.object_names()) temporaries_.watch(name);
    remove_abandoned();
    for (const std::string& name : instance_.object_names()) keepers_.ensure(name);
    for (const std::string& name : instance_.object_names()) standbys_.ensure(name);
    diagnose(Level::info, "release " UNILOG_VERSION " serves ", instance_.dir());
    notify_manager("READY=1");
    while (!await_stop(signals)) {
      keepers_.tend();
      standbys_.tend();
      remove_abandoned();
      server_.poll([this](Server::Peer peer, const Command& command) { handle(peer, command); });
    }
    notify_manager("STOPPING=1");
    unlink(cat(instance_.dir(), "/", kControlSocket).c_str());
    temporaries_.look_soon();
    remove_abandoned();
    keepers_.stop_all();
    standbys_.stop_all();
    diagnose(Level::info, "stopped");
  }

 private:
  bool await_stop(int signals) {
    std::vector<pollfd> descriptors{{signals, POLLIN, 0}, {server_.fd(), POLLIN, 0}};
    int timeout = standbys_.add_descriptors(descriptors, keepers_.add_descriptors(descriptors));
    timeout = temporaries_.add_descriptors(descriptors, timeout);
    poll(descriptors.data(), descriptors.size(), timeout);
    signalfd_siginfo signal{};
    while (read(signals, &signal, sizeof signal) == sizeof signal) {
      if (signal.ssi_signo == SIGTERM || signal.ssi_signo == SIGINT) return true;
    }
    return false;
  }

  bool exists(const std::string& name) const { return access(instance_.object_dir(name).c_str(), F_OK) == 0; }

  void require(const std::string& name) const {
    if (!exists(name))
      throw Error(Errc::not_found, cat("there is no object '", name, "'; 'unilog ls' lists them"));
  }

  void handle(Server::Peer peer, const Command& command) {
    const std::string& name = command.name;
    switch (command.verb) {
      case Verb::ping:
        return server_.reply(peer, UNILOG_VERSION);
      case Verb::open:
        if (const auto creation = decode<std::optional<Creation>>(command.body); creation && !exists(name)) {
          create(name, *creation);
        }
        require(name);
        return reply_when_ready(peer, name);
      case Verb::create:
        if (exists(name))
          throw Error(Errc::exists, cat("object '", name, "' exists; use it, or remove it first"));
        create(name, decode<Creation>(command.body));
        return reply_when_ready(peer, name);
      case Verb::remove:
        remove(name, decode<bool>(command.body));
        return server_.reply(peer, "");
      case Verb::job:
        require(name);
        return start_job(peer, name, decode<Job>(command.body));
      case Verb::standby:
        refuse_if_temporary(name, "shipped or followed");
        return standbys_.order(name, decode<StandbyOrder>(command.body),
                               [this, peer](const Error* error, const std::string& done) {
                                 error != nullptr ? server_.refuse(peer, *error) : server_.reply(peer, done);
                               });
      default:
        throw Error(Errc::invalid_argument, "the daemon does not know this command");
    }
  }

  void create(const std::string& name, const Creation& creation) {
    temporaries_.check_creation(name);
    const Manifest manifest = make_manifest(types_.for_creation(creation), creation.settings, mode_);
    create_object(instance_, name, manifest);
    diagnose(Level::info, name, ": created, with a log of ", size_text(manifest.log_size), " and ",
             durability_name(manifest.durability), " durability");
  }

  void remove(const std::string& name, bool force) {
    require(name);
    // Held to the end, so that nobody attaches in between.
    FileLock users;
    if (!exclude_users(users, instance_.object_dir(name)) && !force) {
      throw Error(Errc::in_use,
                  cat("object '", name, "' is in use; see 'unilog clients ", name, "', or add --force"));
    }
    if (!force) check_removable(instance_, name);
    standbys_.dismiss(name);
    keepers_.dismiss(name);
    const auto files = temporaries_.set_files_aside(name);
    remove_object(instance_, name);
    temporaries_.forget(name);
    diagnose(Level::info, name, ": removed");
    // Thousands of files can take a disk many seconds.
    if (files) keepers_.run_job(name, false, -1, [&] { discard_staged(instance_, *files); });
  }

  // One that still has a handle stays until a later look.
  void remove_abandoned() {
    for (const std::string& name : temporaries_.abandoned()) {
      try {
        remove(name, false);
      } catch (const Error& error) {
        if (error.code() == Errc::not_found) temporaries_.forget(name);
        diagnose(Level::debug, name, ": not removed: ", error.what());
      }
    }
  }

  void start_job(Server::Peer peer, const std::string& name, const Job& job) {
    if (!needs_doing(instance_, types_, name, job, [&](JobMessage what, const std::string& text) {
          server_.reply(peer, encode_message(what, text));
        })) {
      return server_.reply(peer, encode_message(JobMessage::done, ""));
    }
    if (job.replaces()) standbys_.interrupt(name);
    if (job.replaces() && has_role(instance_.object_dir(name))) {
      server_.reply(peer, encode_message(JobMessage::progress, "note: " + replacement_problem(name)));
    }
    const Fd connection = server_.release(peer);
    try {
      keepers_.run_job(name, job.replaces(), connection.get(),
                       [&] { serve_job(instance_, types_, name, job, connection.get()); });
    } catch (const Error& error) {
      write_report(connection.get(), frame(Reply{static_cast<std::uint32_t>(error.code()), error.what()}));
    }
  }

  void reply_when_ready(Server::Peer peer, const std::string& name) {
    temporaries_.watch(name);
    keepers_.ensure(name, [this, peer](const Error* error) {
      error != nullptr ? server_.refuse(peer, *error) : server_.reply(peer, "");
    });
  }

  const InstanceDirectory& instance_;
  const LoadedTypes& types_;
  const mode_t mode_;  // of the control socket, and of an object by default
  Temporaries temporaries_;
  Server server_;
  KeeperPool keepers_;
  StandbyPool standbys_;
};

}  // namespace

void supervise(const Configuration& configuration) {
  const StandardPlugs plugs;
  const Fd signals = take_signals();
  const NatsOptions nats = checked(configuration.nats);
  const LoadedTypes types(configuration.plugins);
  bequeath_descriptors(signals.get());
  boot_clock_offset();  // every segment needs it
  const InstanceDirectory instance(configuration.dir);
  const group* members = configuration.group.empty() ? nullptr : getgrnam(configuration.group.c_str());
  if (members == nullptr && !configuration.group.empty()) {
    throw Error(Errc::invalid_argument,
                cat("there is no group ", quote(configuration.group), "; make it first"));
  }
  umask(022);
  FileLock lock;
  take_instance(lock, instance);
  for (const std::string& dir : {instance.dir(), instance.objects_dir()}) share_directory(dir, members);
  PosixDirectory(instance.dir()).sync();
  sweep(instance);

  allow_many_descriptors();  // a keeper holds one for each handle without a replica
  if (const auto problem = io_uring_problem()) {
    diagnose(Level::warning, "io_uring is not available (", *problem, "); using plain system calls");
  }
  Supervisor(instance, types, members != nullptr ? 0660 : 0600, nats).run(signals.get());
}

}  // namespace unilog::daemon
