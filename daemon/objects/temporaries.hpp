// Finds the temporary objects whose users have all gone.
//
// A temporary object's name holds a number. Its users share a lock on that byte of one file, the tether, and
// its creator takes the lock before it asks for the object. The lock belongs to a descriptor, so it passes to
// a child that has not opened the object yet, and it does not depend on the daemon's life.
#pragma once

#include <poll.h>

#include <set>

#include "libclient/core/os/system.hpp"
#include "libclient/core/storage/instance_directory.hpp"

namespace unilog::daemon {

using namespace unilog::detail;

// Throws if the name is that of a temporary object, which cannot be `changed` in that way.
void refuse_if_temporary(const std::string& name, const char* changed);

class Temporaries {
 public:
  // `mode` is that of the control socket. If the tether cannot be opened, it says so in the daemon's log, and
  // no object counts as abandoned.
  Temporaries(const InstanceDirectory& instance, mode_t mode);

  // These three do nothing for the name of an ordinary object.
  void check_creation(const std::string& name) const;
  void watch(const std::string& name);
  void forget(const std::string& name) { names_.erase(name); }

  // For an object that is about to be removed. If its users have left files, moves their directory to where
  // `sweep` would find it, and returns that path.
  std::optional<std::string> set_files_aside(const std::string& name) const;

  // For the caller's poll. Returns that timeout in milliseconds, or a shorter one; -1 is none.
  int add_descriptors(std::vector<pollfd>& descriptors, int timeout) const;

  // Those whose byte nobody locks, if it is time to look. One that is not forgotten is named again later.
  std::vector<std::string> abandoned();
  // Makes it time to look.
  void look_soon();

 private:
  bool tethered(const std::string& name) const;

  const InstanceDirectory& instance_;
  const std::string path_;
  const mode_t mode_;
  Fd tether_;
  Fd closings_;  // inotify, while there is something to watch
  std::set<std::string> names_;
  std::chrono::milliseconds pause_{0};
  Deadline next_look_{pause_};
};

}  // namespace unilog::daemon
