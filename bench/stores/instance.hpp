#pragma once

#include <optional>
#include <string>
#include <vector>

#include "bench/harness/child.hpp"
#include "bench/stores/store.hpp"

namespace bench {

/// A private unilogd that holds the object kObject. $UNILOG_DIR names it, so there is one at a time.
class Instance {
 public:
  static constexpr const char* kObject = "bench";

  Instance(const std::string& type, Durability durability, const Settings& settings,
           Command daemon_options = {}, const Command& create_options = {});
  Instance(const Instance&) = delete;
  Instance& operator=(const Instance&) = delete;
  ~Instance();

  /// Creates another object like the first.
  void add_object(const std::string& name);

  /// One member of `unilog stat --json`.
  std::string stat(const std::string& name) const;
  void checkpoint() const;

  std::filesystem::path segment() const;
  /// For a `memory` object, a link to a directory in shared memory.
  std::filesystem::path history() const;

  void start_daemon();
  void stop_daemon() { daemon_.reset(); }
  pid_t daemon_pid() const { return daemon_.value().pid(); }

 private:
  Scratch scratch_;
  Command daemon_command_;
  std::optional<Server> daemon_;
  Command create_flags_;
  std::vector<std::string> objects_;
};

/// A segment and the files beside it, which are named SEGMENT.SOMETHING.
std::vector<std::filesystem::path> files_of(const std::filesystem::path& segment);

}  // namespace bench
