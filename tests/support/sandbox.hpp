// A private instance with a real daemon. It takes its processes, files and shared memory with it.
#pragma once

#include <optional>
#include <unilog/error.hpp>
#include <unilog/options.hpp>

#include "tests/support/process.hpp"
#include "tools/monitor/survey.hpp"

namespace unilog::test {

extern const std::string kDaemonPath;
extern const std::string kCliPath;

class Sandbox {
 public:
  // Starts the daemon with these extra arguments. $UNILOG_DIR names the instance from now on.
  explicit Sandbox(std::vector<std::string> daemon_arguments = {});
  Sandbox(const Sandbox&) = delete;
  Sandbox& operator=(const Sandbox&) = delete;
  ~Sandbox();

  const std::string& dir() const { return dir_; }
  // A place for the test's own files.
  std::string scratch(const std::string& name) const { return root_ + "/" + name; }

  // Returns once it answers. `prepare` runs in the daemon's process first.
  void start_daemon(const std::function<void()>& prepare = {});
  int stop_daemon();
  // Returns once the keepers are gone too.
  void kill_daemon();
  Child& daemon() { return *daemon_; }
  std::string daemon_log() const { return read_file(scratch("daemon.log")); }
  std::vector<std::string>& daemon_arguments() { return daemon_arguments_; }

  Output cli(std::vector<std::string> arguments, const std::string& input = {}) const;
  // The standard output without its last newline. Throws unless the command succeeds.
  std::string ok(const std::vector<std::string>& arguments, const std::string& input = {}) const;
  // With a log of 1M, unless `more` says otherwise.
  void create(const std::string& name, const std::string& type, std::vector<std::string> more = {}) const;

  cli::Survey stat(const std::string& name) const;
  pid_t keeper_pid(const std::string& name) const;
  std::string segment_path(const std::string& name) const { return "/dev/shm/" + stat(name).segment; }
  std::string history_dir(const std::string& name) const { return dir_ + "/objects/" + name + "/history"; }

 private:
  std::string root_;
  std::string dir_;
  std::vector<std::string> daemon_arguments_;
  std::optional<Child> daemon_;
};

// The code of the Error that `action` throws, or 0.
Errc error_of(const std::function<void()>& action);

// The message of the Error that `action` throws, if it has this code. Otherwise what happened instead, in
// words that no test looks for.
std::string message_of(Errc code, const std::function<void()>& action);

inline bool contains(const std::string& text, const std::string& part) {
  return text.find(part) != std::string::npos;
}

}  // namespace unilog::test
