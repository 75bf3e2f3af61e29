// Finds segments and histories in shared memory that no object names any more.
//
// Each has a label that leads to its instance. What cannot be proved an orphan is left alone: it may have no
// label, or belong to another user, or to a container whose directories cannot be seen from here.
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <filesystem>
#include <map>
#include <set>

#include "daemon/objects/lifecycle.hpp"
#include "libclient/core/os/text.hpp"
#include "tools/doctor/checks.hpp"

namespace unilog::cli {
namespace {

using namespace unilog::detail;
namespace fs = std::filesystem;

std::string shared_path(const std::string& name) { return cat(kSharedMemoryDir, "/", name); }

// By instance, the labelled names that this user could remove.
std::map<std::string, std::set<std::string>> labelled() {
  std::map<std::string, std::set<std::string>> names;
  for (const std::string& label : PosixDirectory(kSharedMemoryDir).list()) {
    struct stat status {};
    if (!label.starts_with(daemon::kSharedPrefix) || !label.ends_with(daemon::kLabelSuffix) ||
        lstat(shared_path(label).c_str(), &status) != 0 || (geteuid() != 0 && status.st_uid != geteuid())) {
      continue;
    }
    std::error_code error;
    const std::string instance = fs::read_symlink(shared_path(label), error);
    if (!error) names[instance].insert(label.substr(0, label.size() - daemon::kLabelSuffix.size()));
  }
  return names;
}

// Half-made and half-removed objects count, for the daemon clears those away itself.
void drop_those_named(const InstanceDirectory& instance, std::set<std::string>& names) {
  PosixDirectory objects(instance.objects_dir());
  for (const std::string& object : objects.list()) {
    for (const std::string& name : daemon::shared_names(objects.path(object))) names.erase(name);
  }
}

// Keepers and writers lock bytes of their segment.
bool in_use(const std::string& name) {
  const Fd file = open_file(shared_path(name), O_RDONLY | O_NOFOLLOW | O_NONBLOCK);
  struct flock any {};
  any.l_type = F_WRLCK;
  return file && (fcntl(file.get(), F_OFD_GETLK, &any) != 0 || any.l_type != F_UNLCK);
}

std::uint64_t bytes_in(const std::string& path) {
  struct stat status {};
  if (lstat(path.c_str(), &status) != 0) return 0;
  auto bytes = static_cast<std::uint64_t>(status.st_blocks) * 512;
  if (!S_ISDIR(status.st_mode)) return bytes;
  PosixDirectory directory(path);
  for (const std::string& name : directory.list()) bytes += bytes_in(directory.path(name));
  return bytes;
}

Finding describe(const std::string& instance, const std::set<std::string>& orphans) {
  std::uint64_t bytes = 0;
  std::string paths;
  for (const std::string& name : orphans) {
    for (const char* suffix : {"", ".new", kTableSuffix.c_str(), kBoardSuffix.c_str(), kPoolSuffix.c_str(),
                               daemon::kLabelSuffix.data()}) {
      const std::string path = shared_path(name + suffix);
      if (struct stat status{}; lstat(path.c_str(), &status) != 0) continue;
      bytes += bytes_in(path);
      paths += " " + shell_word(path);
    }
  }
  const bool gone = access(instance.c_str(), F_OK) != 0;
  return {Finding::warning,
          cat(size_text(bytes), " of orphaned segments and histories were made for ", instance,
              gone ? ", which is gone" : ", where no object uses them"),
          "if it was moved or is in a container, start its daemon; otherwise: rm -r" + paths};
}

}  // namespace

Findings check_orphans(const InstanceDirectory& instance) {
  Findings findings;
  for (auto& [owner, names] : labelled()) {
    try {
      // An object that is renamed just now can escape one look, and a name that is dropped just now was no
      // orphan.
      drop_those_named(InstanceDirectory(owner), names);
      if (names.empty()) continue;
      usleep(20'000);
      drop_those_named(InstanceDirectory(owner), names);
      if (access(instance.objects_dir().c_str(), R_OK) == 0) drop_those_named(instance, names);
      std::erase_if(names, [](const std::string& name) {
        return !fs::is_symlink(shared_path(cat(name, daemon::kLabelSuffix)));
      });
      if (!names.empty() && std::none_of(names.begin(), names.end(), in_use))
        findings.push_back(describe(owner, names));
    } catch (const Error&) {
      // Its directory cannot be read, so nothing is proved.
    }
  }
  return findings;
}

}  // namespace unilog::cli
