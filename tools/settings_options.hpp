// The options with which an object is made.
#pragma once

#include <unilog/options.hpp>

#include "tools/command.hpp"

namespace unilog::cli {

class SettingsOptions {
 public:
  // The texts say what the defaults are.
  void declare(Subcommand& command, const char* log_size = "64M, or less if that is scarce",
               const char* max_clients = "128");
  // What was not given stays as it is in `settings`.
  Settings parse(Settings settings = {}) const;

 private:
  std::optional<std::uint64_t> log_size_;
  std::optional<std::uint64_t> max_clients_;
  std::optional<std::uint64_t> retain_;
  std::string mode_;
  std::string durability_;
};

}  // namespace unilog::cli
