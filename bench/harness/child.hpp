// Child processes. Each has its own process group, so that Ctrl-C reaches only the benchmark, which then
// ends them in order.
#pragma once

#include <sys/types.h>

#include <csignal>
#include <functional>
#include <optional>
#include <string>
#include <vector>

namespace bench {

class Child {
 public:
  /// Forks and runs `body`; an exception is printed and gives exit status 1. The child gets `end_signal`
  /// when this object is destroyed or the benchmark dies.
  explicit Child(const std::function<void()>& body, int end_signal = SIGKILL);
  Child(const Child&) = delete;
  Child& operator=(const Child&) = delete;
  ~Child();

  pid_t pid() const { return pid_; }
  bool running();
  /// Waits for the end, and throws unless the child succeeded.
  void join();

 private:
  pid_t pid_;
  int end_signal_;
  std::optional<int> status_;
};

using Command = std::vector<std::string>;

/// Runs a program to its end and returns what it printed. Throws with that text if it fails. Ctrl-C does
/// not cut it short, so destructors may use it.
std::string run_command(const Command& command);

/// A program that runs in the background, with its output in the file `log`.
class Server {
 public:
  /// Returns once `ready` holds. Throws with the log if the program ends first.
  Server(const Command& command, const std::string& log, const std::function<bool()>& ready);

  pid_t pid() const { return child_.pid(); }

 private:
  Child child_;
};

}  // namespace bench
