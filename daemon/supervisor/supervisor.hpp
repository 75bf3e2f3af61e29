// The daemon's first process. It owns the instance's directory, makes and removes objects, and runs their
// keepers.
#pragma once

#include <string>
#include <vector>

#include "daemon/standby/options.hpp"

namespace unilog::daemon {

struct Configuration {
  std::string dir;
  std::string group;  // whose members may use the instance
  std::vector<std::string> plugins;
  NatsOptions nats;
};

// Returns after SIGTERM or SIGINT.
void supervise(const Configuration& configuration);

}  // namespace unilog::daemon
