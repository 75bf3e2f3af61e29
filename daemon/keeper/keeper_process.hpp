// The life of the process that keeps one object.
#pragma once

#include "daemon/base/loaded_types.hpp"
#include "libclient/core/storage/instance_directory.hpp"

namespace unilog::daemon {

// On its pipe a keeper writes kReady once clients can attach. If it cannot go on, it writes an Errc as one
// byte, and then the message.
inline constexpr char kReady = 0;

// Ends the process: with 0 when it was asked to stop, or wants a successor at once.
[[noreturn]] void run_keeper(const detail::InstanceDirectory& instance, const std::string& name,
                             const LoadedTypes& types, int report);

}  // namespace unilog::daemon
