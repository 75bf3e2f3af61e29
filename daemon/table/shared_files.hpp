// The files that a keeper has in shared memory beside the segment.
#pragma once

#include <vector>

#include "libclient/core/os/shared_mapping.hpp"

namespace unilog::daemon {

using namespace unilog::detail;

// One with no name. Empty if it cannot be made.
Fd new_shared_file(gid_t group, mode_t mode);
// In place of any other file of that name. Returns whether it could.
bool give_name(const Fd& file, const std::string& name);
bool is_unlinked(const Fd& file);

// Empty unless this user made it, and it has so many bytes.
Fd open_own(const std::string& name, std::uint64_t bytes);

// The bytes on which others hold locks, in rising order.
std::vector<std::uint64_t> marks_on(const Fd& file);

}  // namespace unilog::daemon
