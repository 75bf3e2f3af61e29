// The daemon's log, on standard error.
#pragma once

#include <string>

#include "libclient/src/text.hpp"

namespace unilog::daemon {

using namespace unilog::detail;

enum class Level { debug, info, warning, error };

void start_logging(const std::string& level);
void write_log(Level level, const std::string& line);

template <class... Parts>
void log(Level level, const Parts&... parts) {
  write_log(level, printable(cat(parts...)));
}

}  // namespace unilog::daemon
