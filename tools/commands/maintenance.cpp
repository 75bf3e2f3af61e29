#include "tools/commands/maintenance.hpp"

#include <grp.h>
#include <sys/stat.h>
#include <unistd.h>

#include <csignal>

#include "daemon/base/child_process.hpp"

namespace unilog::cli {

void prepare_process() {
  std::signal(SIGXFSZ, SIG_IGN);
  std::signal(SIGCHLD, SIG_DFL);
  daemon::allow_many_descriptors();  // a snapshot holds one for each file of the history
}

void become_owner(const InstanceDirectory& instance) {
  struct stat status {};
  if (stat(instance.objects_dir().c_str(), &status) != 0 && stat(instance.dir().c_str(), &status) != 0)
    return;
  if (status.st_uid == geteuid()) return;
  if (setgroups(0, nullptr) != 0 || setgid(status.st_gid) != 0 || setuid(status.st_uid) != 0) {
    throw Error(Errc::permission, cat(instance.dir(), " belongs to user ", status.st_uid,
                                      "; run this as that user, or as root"));
  }
}

std::optional<Connection> reach_daemon(const InstanceDirectory& instance) {
  try {
    return Connection(instance.dir(), kControlSocket);
  } catch (const Error& error) {
    if (error.code() != Errc::no_daemon) throw;
    return std::nullopt;
  }
}

}  // namespace unilog::cli
