#pragma once

#include <unistd.h>

#include <atomic>

#include "tests/support/process.hpp"

namespace unilog::test {

// A process that runs `take`, and then keeps its result until it is killed. This returns once it has it.
template <class Take>
Child start_holder(Take take) {
  const auto holds = make_shared_across_forks<std::atomic<bool>>();
  Child child([&] {
    [[maybe_unused]] const auto held = take();
    *holds = true;
    for (;;) pause();
  });
  expect(eventually([&] { return holds->load() || !child.running(); }) && *holds, "the holder got nothing");
  return child;
}

}  // namespace unilog::test
