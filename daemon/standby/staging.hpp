// Builds a follower's copy from the stream's snapshot, under a name that no client sees. The supervisor then
// puts it in the object's place.
#pragma once

#include "daemon/standby/message.hpp"
#include "daemon/types.hpp"
#include "libclient/src/instance.hpp"

namespace unilog::daemon {

std::string staging_dir(const Instance& instance, const std::string& name);

// `id` is that of the copy which it replaces, if the snapshot continues that one: handles keep their
// replicas.
void stage_copy(const Instance& instance, const std::string& name, const Types& types, Stream& stream,
                const SnapshotSpan& snapshot, const Role& role, std::uint64_t id);

}  // namespace unilog::daemon
