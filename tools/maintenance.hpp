// What the commands share that work on an object's stored files themselves.
#pragma once

#include "libclient/src/control.hpp"
#include "libclient/src/instance.hpp"
#include "tools/output.hpp"

namespace unilog::cli {

// Sets the signals and limits that such work needs.
void prepare_process();

// Takes on the identity of the instance's owner for good, so that all that is made from now on is the
// owner's.
void become_owner(const Instance& instance);

// Empty if no daemon runs.
std::optional<Connection> reach_daemon(const Instance& instance);

}  // namespace unilog::cli
