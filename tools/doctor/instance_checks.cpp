// The instance: its daemon, its objects, and who may use their files.
#include <fcntl.h>
#include <grp.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cstdio>

#include "daemon/objects/lifecycle.hpp"
#include "libclient/core/attach/control.hpp"
#include "libclient/core/os/text.hpp"
#include "tools/doctor/checks.hpp"
#include "tools/monitor/survey.hpp"

namespace unilog::cli {
namespace {

using namespace unilog::detail;

bool denied(const std::string& path, int how) { return access(path.c_str(), how) != 0 && errno == EACCES; }

std::string how_to_get_access(const std::string& path) {
  struct stat status {};
  if (stat(path.c_str(), &status) != 0)
    return "run as the daemon's user, or join the group given to unilogd --group";
  const group* const members = getgrgid(status.st_gid);
  if ((status.st_mode & S_IRGRP) == 0 || members == nullptr) {
    return cat("run as ", user_name(status.st_uid),
               ", or start unilogd with --group and make objects with --mode 0660");
  }
  return cat("usermod -aG ", shell_word(members->gr_name), " ", shell_word(user_name(geteuid())),
             ", then log in again");
}

// Compares files with what the daemon made.
class Audit {
 public:
  Audit(uid_t owner, Findings& findings) : owner_(owner), findings_(findings) {}

  void object(const InstanceDirectory& instance, const std::string& name) {
    const std::string dir = instance.object_dir(name);
    directory(dir);
    if (denied(cat(dir, "/", kManifestName), R_OK)) {
      findings_.push_back(
          {Finding::problem, cat("this user may not read object '", name, "'"), how_to_get_access(dir)});
      return;
    }
    const Manifest manifest = instance.manifest(name);
    for (const std::string& record : {kManifestName, kPointerName})
      file(cat(dir, "/", record), daemon::history_mode(manifest));
    if (const auto pointer = daemon::read_pointer(dir); pointer && instance.owns(*pointer, dir)) {
      file(cat(kSharedMemoryDir, "/", pointer->segment), manifest.mode);
    }
    directory(history_dir(dir) + "/");
    PosixDirectory history(history_dir(dir));
    for (const std::string& entry : history.list()) file(history.path(entry), daemon::history_mode(manifest));
  }

  void directory(const std::string& path) {
    if (const auto mode = mode_of(path)) compare(path, *mode, (*mode | 0700) & ~mode_t{0022});
  }

 private:
  void file(const std::string& path, mode_t wanted) {
    // A file has another mode for a moment while it is made.
    if (const auto mode = mode_of(path); mode && *mode != wanted) {
      usleep(20'000);
      struct stat status {};
      if (stat(path.c_str(), &status) == 0 && S_ISREG(status.st_mode))
        compare(path, status.st_mode & 07777, wanted);
    }
  }

  std::optional<mode_t> mode_of(const std::string& path) {
    struct stat status {};
    if (stat(path.c_str(), &status) != 0) return std::nullopt;
    if (status.st_uid != owner_) {
      findings_.push_back(
          {Finding::problem,
           cat(path, " belongs to ", user_name(status.st_uid), ", and the instance to ", user_name(owner_)),
           cat("chown ", shell_word(user_name(owner_)), " ", shell_word(path))});
    }
    return status.st_mode & 07777;
  }

  void compare(const std::string& path, mode_t mode, mode_t wanted) {
    if (mode == wanted) return;
    const char* const effect = (mode & ~wanted) != 0 ? "allows too much" : "allows too little";
    findings_.push_back({Finding::problem, cat(path, " has mode ", mode_text(mode), ", which ", effect),
                         cat("chmod ", mode_text(wanted), " ", shell_word(path))});
  }

  uid_t owner_;
  Findings& findings_;
};

void check_object(const Survey& object, Findings& findings) {
  const auto add = [&](Finding::Level level, const std::string& cause, const std::string& remedy) {
    findings.push_back({level, cat("object '", object.name, "' ", cause), remedy});
  };
  const bool nearly_full = object.used > 0.95;
  if (!object.readable()) {
    add(Finding::problem, "cannot be opened: " + object.error,
        "see that unilogd runs, and what its log says of this object");
  } else if (object.status == "failed") {
    add(Finding::problem, "has failed: " + object.error,
        cat("mend the cause and restart unilogd; 'unilog repair ", object.name,
            "' rebuilds it from its history"));
  } else if (!object.storage_error.empty()) {
    add(Finding::problem, "is not being saved: " + object.storage_error,
        object.status == "live"   ? "mend the cause; writes go on until the log is full"
        : object.standby.fenced() ? "mend the cause; its keeper tries again by itself"
                                  : "mend the cause; following goes on until the log is full");
  } else if (!object.keeper_pid) {
    add(Finding::problem, "has no keeper, so writes stop when its log is full",
        "start unilogd, or see its log");
  } else if (nearly_full) {
    add(Finding::warning, "has a log that is nearly full, so writers wait",
        cat("see whether its keeper (process ", *object.keeper_pid,
            ") is paused or short of CPU or disk; a larger --log-size absorbs bursts"));
  }
  if (object.table && object.table->crowded) {
    add(Finding::problem, "refuses writes that may add to it, since shared memory is nearly full",
        crowding_remedy(object.name));
  }
  if (object.table && object.table->displaced) {
    add(Finding::warning,
        cat("has no shared copy, since shared memory has no room for its table of ",
            size_text(object.table->state_bytes), ", so each client keeps a replica"),
        cat("enlarge ", kSharedMemoryDir,
            " (Docker: --shm-size), or make the table smaller with 'unilog set ", object.name,
            " --max-bytes'; it moves back by itself"));
  }
  if (object.diverged > 0) {
    add(Finding::problem, "has had replicas that disagreed with its keeper",
        cat("'unilog verify ", object.name, "' looks for the fault in its type"));
  }
  if (object.standby.fenced()) {
    add(Finding::problem, "neither takes writes nor follows: " + object.error,
        cat("choose the copy that is to lead; 'unilog dump ", object.name, " --from ", object.standby.shipped,
            "' shows what only this one has"));
  } else if (object.standby.stalled() && object.standby.role == "follower" && nearly_full) {
    add(Finding::problem, "is out of touch with its stream: " + object.standby.error,
        "it waits for room in the log; see whether its keeper is paused, or cannot save it");
  } else if (object.standby.stalled()) {
    add(Finding::problem, "is out of touch with its stream: " + object.standby.error,
        cat("'kill -CONT ", *object.standby.pid, "' resumes it if it is paused; after 'kill -KILL ",
            *object.standby.pid, "' unilogd starts another, and nothing is lost"));
  } else if (!object.standby.error.empty()) {
    add(Finding::warning, "is out of touch with its stream: " + object.standby.error,
        "mend the cause; unilogd tries again by itself");
  }
  if (object.readable() && object.clients.size() >= object.manifest.max_clients) {
    add(Finding::warning, "has no free client slot",
        cat("'unilog clients ", object.name,
            "' shows the holders; close a handle, or raise --max-clients with 'unilog set'"));
  }
}

}  // namespace

Findings check_daemon(const InstanceDirectory& instance) {
  try {
    const std::string release = ask_daemon(instance, {Verb::ping, "", ""}, std::chrono::seconds{3});
    if (release == UNILOG_VERSION) return {};
    return {{Finding::warning, cat("unilogd is release ", release, ", and this program " UNILOG_VERSION),
             "restart unilogd from the same release"}};
  } catch (const Error& error) {
    if (error.code() == Errc::permission) {
      return {{Finding::problem, "this user may not connect to it", how_to_get_access(instance.dir())}};
    }
    const Fd lock = denied(instance.lock_path(), R_OK) ? Fd() : open_file(instance.lock_path(), O_RDONLY);
    if (error.code() != Errc::no_daemon || (lock && byte_locked_by_another(lock.get(), 0))) {
      return {{Finding::problem, cat("unilogd runs, but cannot be used: ", error.what()),
               "resume it if it is paused, or else restart it"}};
    }
    return {{Finding::problem, "no unilogd serves " + instance.dir(),
             cat("unilogd --dir ", shell_word(instance.dir()),
                 "; or name the right instance with --dir or UNILOG_DIR (unilogd.service serves "
                 "/var/lib/unilog)")}};
  }
}

Findings check_permissions(const InstanceDirectory& instance) {
  Findings findings;
  if (denied(kSharedMemoryDir, W_OK | X_OK)) {
    findings.push_back({Finding::problem, "this user may not make files in " + kSharedMemoryDir,
                        "chmod 1777 " + kSharedMemoryDir});
  }
  if (denied(instance.objects_dir(), R_OK | X_OK)) {
    findings.push_back({Finding::problem, "this user may not list " + instance.objects_dir(),
                        how_to_get_access(instance.dir())});
    return findings;
  }
  struct stat status {};
  if (stat(instance.dir().c_str(), &status) != 0) return findings;
  Audit audit(status.st_uid, findings);
  audit.directory(instance.dir());
  audit.directory(instance.objects_dir());
  for (const std::string& name : instance.object_names()) {
    try {
      audit.object(instance, name);
    } catch (const Error&) {
      // check_objects says why it cannot be read.
    }
  }
  return findings;
}

Findings check_objects(const InstanceDirectory& instance) {
  Findings findings;
  for (const Survey& object : survey_all(instance)) check_object(object, findings);
  return findings;
}

}  // namespace unilog::cli
