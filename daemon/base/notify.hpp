// Tells a service manager how the daemon is doing, as sd_notify(3) describes.
#pragma once

#include <string_view>

namespace unilog::daemon {

// Does nothing without $NOTIFY_SOCKET. A failure is logged.
void notify_manager(std::string_view state);

}  // namespace unilog::daemon
