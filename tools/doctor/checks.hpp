// The checks of `unilog doctor`. None changes anything, and each returns only what is amiss.
#pragma once

#include <string>
#include <vector>

#include "libclient/core/storage/instance_directory.hpp"

namespace unilog::cli {

struct Finding {
  enum Level {
    warning,  // it works, at a cost or a risk
    problem,  // something does not work, or is not private
  };
  Level level;
  std::string cause;
  std::string remedy;
};
using Findings = std::vector<Finding>;

Findings check_shared_memory(const detail::InstanceDirectory& instance);
Findings check_io_uring(const detail::InstanceDirectory& instance);
Findings check_remove_ipc(const detail::InstanceDirectory& instance);

Findings check_daemon(const detail::InstanceDirectory& instance);
Findings check_permissions(const detail::InstanceDirectory& instance);
Findings check_objects(const detail::InstanceDirectory& instance);

// Of any instance on this host.
Findings check_orphans(const detail::InstanceDirectory& instance);

// For a remedy that is pasted into a shell.
std::string shell_word(const std::string& text);

// The number if there is no name.
std::string user_name(uid_t user);

}  // namespace unilog::cli
