// Runs a command with $TMPDIR, and so every sandbox, on overlayfs.
#include <cstdio>

#include "tests/hazards/host_support.hpp"

int main(int argc, char** argv) {
  using namespace unilog::test;
  const Overlay overlay;
  if (!overlay) {
    std::puts("skipped: overlayfs cannot be mounted");
    return 77;
  }
  return Child([&] {
           setenv("TMPDIR", overlay.dir().c_str(), 1);
           exec({argv + 1, argv + argc});
         })
      .wait();
}
