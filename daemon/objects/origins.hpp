// Records where segments are made, and tells from that why one is gone.
#pragma once

#include "libclient/core/storage/origin.hpp"

namespace unilog::daemon {

using namespace unilog::detail;

SharedMemoryId shared_memory_id();

void write_origin(const std::string& object_dir, const Manifest& manifest, const Origin& origin);

// For a segment that is gone. False if it went with all of its shared memory, as when the host or a container
// restarts. True if it was removed from the shared memory that is here now, or may have been.
bool segment_was_removed(const std::string& object_dir);

}  // namespace unilog::daemon
