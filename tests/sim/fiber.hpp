// A function with a stack of its own. Switching makes no system call.
#pragma once

#include <functional>
#include <memory>

namespace unilog::sim {

class Fiber {
 public:
  // `body` must not throw, and must have ended before the fiber is destroyed.
  explicit Fiber(std::function<void()> body);
  ~Fiber();

  // From outside any fiber: runs this one until it suspends or ends.
  void resume();
  // From inside.
  void suspend();
  bool ended() const;

  struct Stack;

 private:
  std::unique_ptr<Stack> stack_;
};

}  // namespace unilog::sim
