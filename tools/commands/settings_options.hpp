// The options with which an object is made.
#pragma once

#include <unilog/options.hpp>

#include "tools/commands/command_line.hpp"

namespace unilog::cli {

// For the help.
struct DefaultTexts {
  const char* log_size = "64M, or less if that is scarce";
  const char* max_clients = "128";
  const char* mode = "0600";
  const char* durability = "memory";
  const char* retain = "the log's size";
  const char* max_bytes = "none";  // null leaves the option out
};

class SettingsOptions {
 public:
  void declare(Subcommand& command, const DefaultTexts& defaults = {});
  // What was not given stays as it is in `settings`.
  Settings parse(Settings settings = {}) const;
  bool has_durability() const { return !durability_.empty(); }
  bool has_max_bytes() const { return max_bytes_.has_value(); }

 private:
  std::optional<std::uint64_t> log_size_;
  std::optional<std::uint64_t> max_clients_;
  std::optional<std::uint64_t> retain_;
  std::optional<std::optional<std::uint64_t>> max_bytes_;  // given, and then a size or `none`
  std::string mode_;
  std::string durability_;
};

}  // namespace unilog::cli
