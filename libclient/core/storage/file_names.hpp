// The names of the files in an instance's directory. history.hpp names those inside an object's history.
#pragma once

#include <string>

#include "libclient/core/os/shared_mapping.hpp"

namespace unilog::detail {

// In the instance's directory.
inline const std::string kControlSocket = "control.sock";
inline const std::string kDaemonLockName = "daemon.lock";
inline const std::string kTetherName = "temporary.lock";  // users of temporary objects lock its bytes
inline const std::string kObjectsName = "objects";        // a directory for each object
inline const std::string kOriginalsName = "originals";    // what repair has replaced

// In an object's directory.
inline const std::string kManifestName = "manifest";  // what the object is; never changed
inline const std::string kMethodsName = "methods";    // those that its type has gained since
inline const std::string kPointerName =
    "segment";                                    // which segment holds its log; every handle locks this file
inline const std::string kOriginName = "origin";  // where that segment was made
inline const std::string kRoleName = "role";      // if it has a standby, or is one
inline const std::string kHistoryName = "history";   // for a `memory` object, a link into shared memory
inline const std::string kUsersFilesName = "files";  // where the users of a temporary object may write
inline const std::string kKeeperSocket = "keeper.sock";
inline const std::string kKeeperLockName = "keeper.lock";

inline std::string history_dir(const std::string& object_dir) { return object_dir + "/" + kHistoryName; }
inline std::string keeper_lock_path(const std::string& object_dir) {
  return object_dir + "/" + kKeeperLockName;
}

}  // namespace unilog::detail
