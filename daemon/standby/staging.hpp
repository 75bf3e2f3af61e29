// Builds a follower's copy from the stream's snapshot, under a name that no client sees. The supervisor then
// puts it in the object's place.
#pragma once

#include "daemon/base/loaded_types.hpp"
#include "daemon/standby/message.hpp"
#include "libclient/core/storage/instance_directory.hpp"

namespace unilog::daemon {

std::string staging_dir(const InstanceDirectory& instance, const std::string& name);

// `id` is that of the copy which it replaces, if the snapshot continues that one: handles keep their
// replicas.
void stage_copy(const InstanceDirectory& instance, const std::string& name, const LoadedTypes& types,
                Stream& stream, const SnapshotSpan& snapshot, const Role& role, std::uint64_t id);

}  // namespace unilog::daemon
