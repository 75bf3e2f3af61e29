// The daemon's side of the locks in an instance's directory.
#pragma once

#include "libclient/core/os/system.hpp"
#include "libclient/core/storage/instance_directory.hpp"

namespace unilog::daemon {

using namespace unilog::detail;

// Takes the lock on a file, which it makes if need be, and sees that the lock holds. A holder that was killed
// a moment ago gets `patience` to finish dying; after that this throws Error(in_use) with `complaint`.
void lock_or_throw(FileLock& lock, const std::string& path, std::chrono::nanoseconds patience,
                   const std::string& complaint);

// Tries each other kind of lock that the instance depends on, and throws if one does not hold. `lock_file` is
// a file in its directory.
void check_locks(const InstanceDirectory& instance, const std::string& lock_file);

// Whether any process has a handle to the object, or to a segment of it that has been unlinked.
bool object_in_use(const std::string& object_dir);

// Keeps new handles away for as long as `lock` lasts. False if the object is in use.
bool exclude_users(FileLock& lock, const std::string& object_dir);

}  // namespace unilog::daemon
