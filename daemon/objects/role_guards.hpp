// What an object's role has to say about commands that know nothing of it.
#pragma once

#include "libclient/core/storage/instance_directory.hpp"

namespace unilog::daemon {

// Throws if this is the only copy of entries that were meant for its stream.
void check_removable(const detail::InstanceDirectory& instance, const std::string& name);

// Throws for a leader and a follower: a stream holds one version of a type, with one set of settings. `what`
// would be changed by `step`.
void check_replaceable(const detail::InstanceDirectory& instance, const std::string& name, const char* what,
                       const char* step);

}  // namespace unilog::daemon
