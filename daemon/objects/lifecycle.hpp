// Makes, replaces and removes whole objects.
//
// A directory is made and taken apart under a name that starts with a dot. So a death at any point leaves
// either a whole object or something that `sweep` removes.
#pragma once

#include <sys/types.h>

#include <functional>

#include "daemon/objects/locks.hpp"
#include "daemon/objects/shared_parts.hpp"
#include "libclient/core/os/posix_files.hpp"
#include "libclient/core/replay/replica.hpp"
#include "libclient/core/storage/history.hpp"
#include "libclient/core/storage/role.hpp"

namespace unilog::daemon {

using namespace unilog::detail;

// Checks the settings and fills in the defaults.
Manifest make_manifest(const TypeDescription& type, const Settings& settings, mode_t default_mode);

// Records that the object's log may from now on hold every method of `type`. `first` is its stored manifest.
void list_methods(const std::string& object_dir, const Manifest& first, const TypeDescription& type);

// With `start`, the object begins at that replica's position and with its state. With `replace`, it takes the
// place of the object of that name in one step; the keeper of that one must have ended, and its handles move
// over.
void create_object(const InstanceDirectory& instance, const std::string& name, const Manifest& manifest,
                   const Replica* start = nullptr, bool replace = false);

// The same for any history. `fill` writes and syncs it, and returns where the log goes on.
struct Start {
  std::uint64_t position = 0;
  Time now;
};
void install_object(const InstanceDirectory& instance, const std::string& name, const Manifest& manifest,
                    const std::function<Start(History)>& fill, bool replace);
// What `create_object` fills a history with.
Start write_state(History history, const Replica& replica);

// The two halves of `create_object`, for different processes. `dir` is in the objects' directory, and its
// name starts with ".new-".
void stage_object(const InstanceDirectory& instance, const std::string& dir, const Manifest& manifest,
                  const Replica* start, const std::optional<Role>& role);
void put_in_place(const InstanceDirectory& instance, const std::string& name, const std::string& dir,
                  bool replace);
void discard_staged(const InstanceDirectory& instance, const std::string& dir);

// The keeper must have ended.
void remove_object(const InstanceDirectory& instance, const std::string& name);

// Removes what half-made and half-removed objects left, and renews the labels of an instance that was moved.
void sweep(const InstanceDirectory& instance);

}  // namespace unilog::daemon
