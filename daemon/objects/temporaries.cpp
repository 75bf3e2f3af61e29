#include "daemon/objects/temporaries.hpp"

#include <fcntl.h>
#include <sys/inotify.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cstdio>

#include "daemon/base/diagnostics.hpp"
#include "daemon/objects/shared_parts.hpp"
#include "libclient/core/os/text.hpp"

namespace unilog::daemon {
namespace {

constexpr std::chrono::milliseconds kLongestPauseBetweenLooks{1000};

}  // namespace

void refuse_if_temporary(const std::string& name, const char* changed) {
  if (!tether_byte(name)) return;
  throw Error(Errc::invalid_argument, cat("object '", name, "' is temporary, and cannot be ", changed,
                                          "; use an object with a name of your own"));
}

Temporaries::Temporaries(const InstanceDirectory& instance, mode_t mode)
    : instance_(instance), path_(cat(instance.dir(), "/", kTetherName)), mode_(mode) {
  try {
    tether_ = open_file(path_, O_RDONLY | O_CREAT);
    const gid_t group = group_of(instance.dir());
    struct stat has {};
    if (fstat(tether_.get(), &has) != 0 ||
        ((mode & S_IRGRP) != 0 && has.st_gid != group && fchown(tether_.get(), -1, group) != 0) ||
        ((has.st_mode & 0777) != (mode & 0640) && fchmod(tether_.get(), mode & 0640) != 0))
      throw_errno("cannot set the group and mode of " + path_);
  } catch (const Error& error) {
    diagnose(Level::warning, "temporary objects may not work: ", error.what());
  }
}

// What cannot be told counts as a user.
bool Temporaries::tethered(const std::string& name) const try {
  return !tether_ || byte_locked_by_another(tether_.get(), tether_byte(name).value_or(0));
} catch (const Error&) {
  return true;
}

void Temporaries::check_creation(const std::string& name) const {
  if (!tether_byte(name) || (tether_ && tethered(name))) return;
  throw Error(Errc::invalid_argument,
              cat("'", name, "' is the name of a temporary object, and nobody holds its lock in ", path_,
                  "; choose another name, or restart unilogd if that file has been replaced"));
}

void Temporaries::watch(const std::string& name) {
  if (!tether_byte(name) || !names_.insert(name).second) return;
  const std::string files = cat(instance_.object_dir(name), "/", kUsersFilesName);
  if (mkdir(files.c_str(), 0700) == 0) chmod(files.c_str(), S_ISGID | mode_ | (mode_ & 0444) >> 2);
  if (!closings_) {
    // If the kernel refuses, the regular looks remain.
    closings_ = Fd(inotify_init1(IN_CLOEXEC | IN_NONBLOCK));
    if (closings_) inotify_add_watch(closings_.get(), path_.c_str(), IN_CLOSE);
  }
  look_soon();
}

std::optional<std::string> Temporaries::set_files_aside(const std::string& name) const {
  if (!tether_byte(name)) return std::nullopt;
  const std::string files = cat(instance_.object_dir(name), "/", kUsersFilesName);
  std::string aside = cat(instance_.objects_dir(), "/", fresh_name(".gone-"));
  if (rmdir(files.c_str()) == 0 || rename(files.c_str(), aside.c_str()) != 0) return std::nullopt;
  return aside;
}

void Temporaries::look_soon() {
  pause_ = {};
  next_look_ = Deadline(pause_);
}

int Temporaries::add_descriptors(std::vector<pollfd>& descriptors, int timeout) const {
  if (names_.empty()) return timeout;
  if (closings_) descriptors.push_back({closings_.get(), POLLIN, 0});
  const auto left = std::chrono::ceil<std::chrono::milliseconds>(next_look_.left()).count();
  return static_cast<int>(std::clamp<std::int64_t>(left, 0, timeout < 0 ? INT32_MAX : timeout));
}

// The kernel reports a close just before it drops the description's locks, and a handle may outlast the lock.
// So a report is followed by looks with growing pauses.
std::vector<std::string> Temporaries::abandoned() {
  if (names_.empty()) closings_ = {};
  alignas(inotify_event) char reports[4096];
  if (closings_ && read(closings_.get(), reports, sizeof reports) > 0) look_soon();
  std::vector<std::string> found;
  if (!next_look_.passed()) return found;
  pause_ = std::clamp(4 * pause_, std::chrono::milliseconds{1}, kLongestPauseBetweenLooks);
  next_look_ = Deadline(pause_);
  for (const std::string& name : names_) {
    if (!tethered(name)) found.push_back(name);
  }
  return found;
}

}  // namespace unilog::daemon
