// What the host must offer: shared memory that is large enough and stays, and io_uring.
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include <fstream>
#include <map>

#include "daemon/base/uring_files.hpp"
#include "libclient/core/os/text.hpp"
#include "tools/doctor/checks.hpp"
#include "tools/monitor/survey.hpp"

namespace unilog::cli {
namespace {

using namespace unilog::detail;

// With less than this free, the daemon gives a new object a smaller log than usual.
constexpr std::uint64_t kAmpleSharedMemory = 7 * (64 << 20);
constexpr uid_t kLastSystemUser = 999;

// Logs and tables get their memory as they need it. The history of a `memory` object grows to about twice its
// log. A table with no limit has no size to plan for, unless it is waiting to move back.
std::uint64_t growth_to_come(const Survey& object) {
  const auto lacking = [](std::uint64_t grown, std::uint64_t now) { return grown - std::min(grown, now); };
  const Manifest& manifest = object.manifest;
  std::uint64_t bytes = lacking(manifest.log_size, object.segment_bytes);
  if (manifest.durability == Durability::memory)
    bytes += lacking(manifest.log_size + manifest.retain, object.history_bytes);
  if (const auto& table = object.table) {
    const std::uint64_t to_move_back = table->displaced ? 2 * table->state_bytes : 0;
    bytes += lacking(std::max(manifest.max_bytes, to_move_back), table->table_bytes);
  }
  return bytes;
}

std::uint64_t growth_to_come(const InstanceDirectory& instance) {
  std::uint64_t bytes = 0;
  if (access(instance.objects_dir().c_str(), R_OK) != 0) return 0;
  for (const Survey& object : survey_all(instance)) {
    if (object.readable()) bytes += growth_to_come(object);
  }
  return bytes;
}

// In the order in which logind reads them. A drop-in hides those of the same name in earlier directories.
std::vector<std::string> logind_files() {
  std::vector<std::string> files{access("/etc/systemd/logind.conf", F_OK) == 0
                                     ? "/etc/systemd/logind.conf"
                                     : "/usr/lib/systemd/logind.conf"};
  std::map<std::string, std::string> drop_ins;
  for (const char* root : {"/usr/lib", "/usr/local/lib", "/run", "/etc"}) {
    PosixDirectory directory(cat(root, "/systemd/logind.conf.d"));
    for (const std::string& name : directory.list()) {
      if (name.ends_with(".conf")) drop_ins[name] = directory.path(name);
    }
  }
  for (const auto& [name, path] : drop_ins) files.push_back(path);
  return files;
}

bool logind_removes_ipc() {
  if (access("/run/systemd/system", F_OK) != 0) return false;  // the host did not boot with systemd
  bool removes = true;
  for (const std::string& path : logind_files()) {
    std::ifstream file(path);
    for (std::string line; std::getline(file, line);) {
      std::erase_if(line, [](unsigned char c) { return std::isspace(c) != 0; });
      constexpr std::string_view kKey = "RemoveIPC=";
      if (!line.starts_with(kKey)) continue;
      std::string value = line.substr(kKey.size());
      for (char& c : value) c = static_cast<char>(std::tolower(static_cast<unsigned char>(c)));
      removes = !(value == "no" || value == "n" || value == "false" || value == "f" || value == "off" ||
                  value == "0");
    }
  }
  return removes;
}

}  // namespace

Findings check_shared_memory(const InstanceDirectory& instance) {
  struct statvfs space {};
  if (statvfs(kSharedMemoryDir.c_str(), &space) != 0 || (space.f_flag & ST_RDONLY) != 0) {
    return {{Finding::problem, kSharedMemoryDir + " is missing or read-only",
             "mount -t tmpfs -o mode=1777 tmpfs " + kSharedMemoryDir}};
  }
  if (space.f_blocks == 0) return {};  // it has no limit
  const std::uint64_t free = std::uint64_t{space.f_bavail} * space.f_frsize;
  const std::uint64_t total = std::uint64_t{space.f_blocks} * space.f_frsize;
  const std::uint64_t growth = growth_to_come(instance);
  if (free >= std::max(growth, kAmpleSharedMemory)) return {};

  const std::string state = cat(kSharedMemoryDir, " has ", size_text(free), " free of ", size_text(total));
  const std::string size = cat(((total - free + growth + kAmpleSharedMemory) >> 30) + 1, "G");
  const std::string remedy =
      cat("mount -o remount,size=", size, " ", kSharedMemoryDir, " (Docker: --shm-size=", size,
          "; Kubernetes: an emptyDir with medium Memory)");
  if (free < (1 << 20)) return {{Finding::problem, state + ", too little for any log or history", remedy}};
  if (free < growth) {
    return {{Finding::warning,
             cat(state, ", and the logs, tables and histories of the objects may need ", size_text(growth),
                 " more"),
             remedy}};
  }
  return {{Finding::warning, state + ", so new objects get logs of less than 64M", remedy}};
}

Findings check_io_uring(const InstanceDirectory&) {
  const auto problem = daemon::io_uring_problem();
  if (!problem) return {};
  return {{Finding::warning,
           cat("it is denied here (", *problem,
               "), so a daemon started here writes with plain system calls, with the same guarantees"),
           "to use it, allow io_uring_setup and io_uring_enter in the seccomp profile, set the sysctl "
           "kernel.io_uring_disabled to 0, or raise 'ulimit -l'; it needs Linux 5.6"}};
}

Findings check_remove_ipc(const InstanceDirectory& instance) {
  struct stat status {};
  const uid_t owner = stat(instance.dir().c_str(), &status) == 0 ? status.st_uid : geteuid();
  const std::string user = user_name(owner);
  const bool lingers = access(("/var/lib/systemd/linger/" + user).c_str(), F_OK) == 0;
  if (owner <= kLastSystemUser || lingers || !logind_removes_ipc()) return {};
  return {{Finding::warning,
           cat("systemd removes the shared memory of user ", user, " when that user's last session ends"),
           cat("loginctl enable-linger ", shell_word(user),
               "; or set RemoveIPC=no in /etc/systemd/logind.conf; or use unilogd.service, which has a "
               "system user")}};
}

}  // namespace unilog::cli
