// Makes and removes what an object consists of: its directory, its history and its segment.
//
// Each thing in shared memory is named in the object's directory before it is made, and a directory is made
// and taken apart under a name that starts with a dot. So a death at any point leaves either a whole object
// or something that `sweep` removes.
#pragma once

#include <sys/types.h>

#include <functional>

#include "libclient/src/history.hpp"
#include "libclient/src/instance.hpp"
#include "libclient/src/posix_files.hpp"
#include "libclient/src/replica.hpp"
#include "libclient/src/role.hpp"
#include "shm_layout/log.hpp"

namespace unilog::daemon {

using namespace unilog::detail;

// Beside each segment and history in shared memory is a label, a link to the instance's directory. It is the
// way back for whoever looks for orphans.
inline constexpr std::string_view kSharedPrefix = "unilog-";
inline constexpr std::string_view kLabelSuffix = ".owner";

// The names in shared memory that the object's directory refers to.
std::vector<std::string> shared_names(const std::string& object_dir);

// Takes the lock on a file, which it makes if need be. A holder that was killed a moment ago gets `patience`
// to finish dying; after that this throws Error(in_use) with `complaint`.
void lock_or_throw(FileLock& lock, const std::string& path, std::chrono::nanoseconds patience,
                   const std::string& complaint);

// Checks the settings and fills in the defaults.
Manifest make_manifest(const TypeDescription& type, const Settings& settings, mode_t default_mode);

// Whoever may read the segment may read its history. Only the daemon writes it.
inline mode_t history_mode(const Manifest& manifest) { return (manifest.mode & 0444) | 0600; }

// With `start`, the object begins at that replica's position and with its state. With `replace`, it takes the
// place of the object of that name in one step; the keeper of that one must have ended, and its handles move
// over.
void create_object(const Instance& instance, const std::string& name, const Manifest& manifest,
                   const Replica* start = nullptr, bool replace = false);

// The same for any history. `fill` writes and syncs it, and returns where the log goes on.
struct Start {
  std::uint64_t position = 0;
  Time now;
};
void install_object(const Instance& instance, const std::string& name, const Manifest& manifest,
                    const std::function<Start(History)>& fill, bool replace);

// The two halves of `create_object`, for different processes. `dir` is in the objects' directory, and its
// name starts with ".new-".
void stage_object(const Instance& instance, const std::string& dir, const Manifest& manifest,
                  const Replica* start, const std::optional<Role>& role);
void put_in_place(const Instance& instance, const std::string& name, const std::string& dir, bool replace);
void discard_staged(const Instance& instance, const std::string& dir);

// Makes the history's directory if it is missing. Returns whether it was.
bool ensure_history(const std::string& object_dir, const Manifest& manifest);

// Empty if it is missing or damaged.
std::optional<SegmentPointer> read_pointer(const std::string& object_dir);

// Whether any process has a handle to the object, or to a segment of it that has been unlinked.
bool object_in_use(const std::string& object_dir);

// Gives the object a new segment whose log starts at `position`, and whose time is at least `now`.
void install_segment(const Instance& instance, const std::string& object_dir, const Manifest& manifest,
                     std::uint64_t position, Time now);

// Tells the clients of the object's segment, if it has a sound one, and wakes those that wait. With no
// status, only the notice changes.
void set_status(const Instance& instance, const std::string& name, std::optional<shm::Status> status,
                const std::string& notice);
void set_status(const shm::Log& log, std::optional<shm::Status> status, const std::string& notice);

// The keeper must have ended.
void remove_object(const Instance& instance, const std::string& name);

// Removes what half-made and half-removed objects left, and renews the labels of an instance that was moved.
void sweep(const Instance& instance);

}  // namespace unilog::daemon
