// How a subcommand declares itself. Only command_line.cpp includes CLI11, which is slow to compile.
#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "libclient/core/storage/instance_directory.hpp"
#include "tools/text/output.hpp"

namespace CLI {
class App;
}

namespace unilog::cli {

class Subcommand {
 public:
  // What the command does; it returns the exit status. Its targets must outlive the declaration.
  using Action = std::function<int(const InstanceDirectory&)>;

  Subcommand(CLI::App& app, Action& action) : app_(app), action_(action) {}

  // A name without dashes is a positional argument, and is required.
  Subcommand& option(const std::string& name, std::string& target, const std::string& help);
  Subcommand& option(const std::string& name, std::vector<std::string>& target, const std::string& help);
  Subcommand& option(const std::string& name, double& target, const std::string& help);
  Subcommand& option(const std::string& name, std::uint64_t& target, const std::string& help);
  Subcommand& option(const std::string& name, std::optional<std::uint64_t>& target, const std::string& help);
  Subcommand& size(const std::string& name, std::optional<std::uint64_t>& target, const std::string& help);
  // The same, but the word `none` gives an empty size.
  Subcommand& size_or_none(const std::string& name, std::optional<std::optional<std::uint64_t>>& target,
                           const std::string& help);
  Subcommand& flag(const std::string& name, bool& target, const std::string& help);
  // Makes the last option required.
  Subcommand& required();
  // The words after the positional arguments, as they were typed.
  Subcommand& rest(std::vector<std::string>& target, const std::string& help);

  void run(Action action) { action_ = std::move(action); }

 private:
  void add(const std::string& name, const char* type, const std::string& help,
           const std::function<void(const std::string&)>& take);

  CLI::App& app_;
  Action& action_;
};

class CommandLine {
 public:
  CommandLine();
  ~CommandLine();

  Subcommand add(const std::string& name, const std::string& help);

  // Storage for a command's options that lasts as long as the command line.
  template <class T>
  T& make() {
    auto made = std::make_shared<T>();
    kept_.push_back(made);
    return *made;
  }

  int run(int argc, char** argv);

 private:
  struct Parser;
  std::unique_ptr<Parser> parser_;
  std::vector<std::shared_ptr<void>> kept_;
};

}  // namespace unilog::cli
