// What the commands share that work on an object's stored files themselves.
#pragma once

#include "libclient/core/attach/control.hpp"
#include "libclient/core/storage/instance_directory.hpp"
#include "tools/text/output.hpp"

namespace unilog::cli {

// Sets the signals and limits that such work needs.
void prepare_process();

// Takes on the identity of the instance's owner for good, so that all that is made from now on is the
// owner's.
void become_owner(const InstanceDirectory& instance);

// Empty if no daemon runs.
std::optional<Connection> reach_daemon(const InstanceDirectory& instance);

}  // namespace unilog::cli
