#pragma once

#include <optional>
#include <string>

#include "bench/harness/child.hpp"
#include "bench/stores/store.hpp"

namespace bench {

/// A private unilogd that holds one object. $UNILOG_DIR names it, so there is one at a time.
class Instance {
 public:
  static constexpr const char* kObject = "bench";

  Instance(const std::string& type, Durability durability, const Settings& settings,
           Command daemon_options = {});
  Instance(const Instance&) = delete;
  Instance& operator=(const Instance&) = delete;
  ~Instance();

  /// One member of `unilog stat --json`.
  std::string stat(const std::string& name) const;
  void checkpoint() const;

  void start_daemon();
  void stop_daemon() { daemon_.reset(); }

 private:
  Scratch scratch_;
  Command daemon_command_;
  std::optional<Server> daemon_;
};

}  // namespace bench
