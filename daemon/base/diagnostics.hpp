// The daemon's messages to its operator, on standard error.
#pragma once

#include <string>

#include "libclient/core/os/text.hpp"

namespace unilog::daemon {

using namespace unilog::detail;

enum class Level { debug, info, warning, error };

void start_diagnostics(const std::string& level);
void write_diagnostic(Level level, const std::string& line);

template <class... Parts>
void diagnose(Level level, const Parts&... parts) {
  write_diagnostic(level, printable(cat(parts...)));
}

}  // namespace unilog::daemon
