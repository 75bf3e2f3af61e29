#pragma once

#include <sys/wait.h>

#include <unilog/shared.hpp>

#include "tests/own_type/depot.hpp"
#include "tests/support/sandbox.hpp"

namespace unilog::test {

inline std::string own_plugin(const std::string& name) {
  return UNILOG_BUILD_DIR "/tests/own_type/" + name + ".so";
}
inline std::string depot_plugin(int version) { return own_plugin("depot" + std::to_string(version)); }

// A daemon with the plugin, and a depot named "d" that keeps no history from before its checkpoint.
struct DepotBox {
  DepotBox() { box.create("d", "depot", {"--retain", "0"}); }
  static Shared<Depot> open(Access access = Access::replica) {
    return Shared<Depot>{"d", {.access = access}};
  }

  Sandbox box{{"--plugin", depot_plugin(1)}};
};

// Waits for a child to stop itself.
inline bool stops(const Child& child) {
  int status = 0;
  return waitpid(child.pid(), &status, WUNTRACED) == child.pid() && WIFSTOPPED(status);
}

}  // namespace unilog::test
