// The parts of an object that are in shared memory: its segment, and the history of a `memory` object. Each
// is named in the object's directory before it is made, so a death at any point leaves nothing unaccounted
// for.
#pragma once

#include <sys/types.h>

#include "libclient/core/storage/instance_directory.hpp"
#include "shm_layout/log.hpp"

namespace unilog::daemon {

using namespace unilog::detail;

// Beside each segment and history in shared memory is a label, a link to the instance's directory. It is the
// way back for whoever looks for orphans.
inline constexpr std::string_view kSharedPrefix = "unilog-";
inline constexpr std::string_view kLabelSuffix = ".owner";

// The names in shared memory that the object's directory refers to.
std::vector<std::string> shared_names(const std::string& object_dir);

std::uint64_t free_shared_memory();

gid_t group_of(const std::string& path);

// The prefix and a random number.
std::string fresh_name(std::string_view prefix);

// Whoever may read the segment may read its history. Only the daemon writes it.
inline mode_t history_mode(const Manifest& manifest) { return (manifest.mode & 0444) | 0600; }

// It takes the group of the path `group_from`, and so does what is made inside.
void make_directory(const std::string& path, const Manifest& manifest, const std::string& group_from);

// Makes the history's directory if it is missing. Returns whether it was.
bool ensure_history(const std::string& object_dir, const Manifest& manifest);

// Empty if it is missing or damaged.
std::optional<SegmentPointer> read_pointer(const std::string& object_dir);

// Where the clock of a new segment starts: at the wall clock, unless the object's time, `now`, is past that.
inline Time starting_time(Time now) { return std::max(now, Time{std::chrono::system_clock::now()}); }

// Gives the object a new segment whose log starts at `position`, and whose time is at least `now`.
void install_segment(const InstanceDirectory& instance, const std::string& object_dir,
                     const Manifest& manifest, std::uint64_t position, Time now);

// Tells the clients of the object's segment, if it has a sound one, and wakes those that wait. With no
// status, only the notice changes.
void set_status(const InstanceDirectory& instance, const std::string& name, std::optional<shm::Status> status,
                const std::string& notice);
void set_status(const shm::Log& log, std::optional<shm::Status> status, const std::string& notice);

// Neither touches what a copy of a directory names, since that is the original's.
void renew_labels(const InstanceDirectory& instance, const std::string& object_dir);
void remove_shared(const InstanceDirectory& instance, const std::string& object_dir);

}  // namespace unilog::daemon
