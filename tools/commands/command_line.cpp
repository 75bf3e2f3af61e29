#include "tools/commands/command_line.hpp"

#include <CLI/CLI.hpp>
#include <cstdio>
#include <map>

#include "libclient/core/protocol/object_log.hpp"
#include "tools/text/words.hpp"

namespace unilog::cli {
namespace {

// An unset variable in a script must not turn a command on the default instance.
void add_dir_option(CLI::App& app, std::string& dir) {
  app.add_option("--dir", dir, "The instance (default: $UNILOG_DIR, else ~/.local/state/unilog)")
      ->check([](const std::string& word) { return word.empty() ? "it is empty; name a directory" : ""; });
}

int complain(const std::string& message, int status) {
  remark(message);
  return status;
}

}  // namespace

void Subcommand::add(const std::string& name, const char* type, const std::string& help,
                     const std::function<void(const std::string&)>& take) {
  const auto named = [name, take](const std::string& word) {
    try {
      take(word);
    } catch (const Error& error) {
      usage_error(name, ": ", error.what());
    }
  };
  app_.add_option_function<std::string>(name, named, help)->type_name(type)->required(name[0] != '-');
}

Subcommand& Subcommand::option(const std::string& name, std::string& target, const std::string& help) {
  add(name, "TEXT", help, [&target, name](const std::string& word) {
    // An unset variable in a script must not choose the default unnoticed.
    if (name[0] == '-' && word.empty()) remark(cat("warning: ", name, " is empty, so it counts as left out"));
    target = word;
  });
  return *this;
}

Subcommand& Subcommand::option(const std::string& name, std::vector<std::string>& target,
                               const std::string& help) {
  app_.add_option(name, target, help)->allow_extra_args(false);
  return *this;
}

Subcommand& Subcommand::option(const std::string& name, double& target, const std::string& help) {
  add(name, "NUMBER", help, [&target](const std::string& word) {
    target = parse_number<double>(word);
    if (!(target >= 0 && target <= 1e9)) usage_error(quote(word), " is not from 0 to 1e9");
  });
  return *this;
}

Subcommand& Subcommand::option(const std::string& name, std::uint64_t& target, const std::string& help) {
  add(name, "N", help, [&target](const std::string& word) { target = parse_number<std::uint64_t>(word); });
  return *this;
}

Subcommand& Subcommand::option(const std::string& name, std::optional<std::uint64_t>& target,
                               const std::string& help) {
  add(name, "N", help, [&target](const std::string& word) { target = parse_number<std::uint64_t>(word); });
  return *this;
}

Subcommand& Subcommand::size(const std::string& name, std::optional<std::uint64_t>& target,
                             const std::string& help) {
  add(name, "SIZE", help, [&target](const std::string& word) { target = parse_size(word); });
  return *this;
}

Subcommand& Subcommand::size_or_none(const std::string& name,
                                     std::optional<std::optional<std::uint64_t>>& target,
                                     const std::string& help) {
  add(name, "SIZE", help, [&target](const std::string& word) {
    target.emplace(word == "none" ? std::nullopt : std::optional{parse_size(word)});
  });
  return *this;
}

Subcommand& Subcommand::flag(const std::string& name, bool& target, const std::string& help) {
  app_.add_flag(name, target, help);
  return *this;
}

Subcommand& Subcommand::required() {
  app_.get_options().back()->required();
  return *this;
}

Subcommand& Subcommand::rest(std::vector<std::string>& target, const std::string& help) {
  app_.prefix_command()->footer(help);
  app_.parse_complete_callback([&target, &app = app_] {
    target = app.remaining();
    // The words are data, dashes and all. Only a `--dir` at the very end is not, unless `--` comes before it.
    if (const auto dashes = std::find(target.begin(), target.end(), "--"); dashes != target.end()) {
      target.erase(dashes);
    } else if (target.size() > 2 && target[target.size() - 2] == "--dir") {
      app.get_option("--dir")->add_result(target.back())->run_callback();
      target.resize(target.size() - 2);
    }
  });
  return *this;
}

struct CommandLine::Parser {
  CLI::App app{"Calls, inspects and manages the shared objects of a Unilog instance.", "unilog"};
  std::string dir;
  std::map<std::string, Subcommand::Action> actions;
  std::optional<std::string> topic;  // of the command help

  // Parses again, so that the text is that of --help by construction.
  void ask_for_help() {
    std::vector<std::string> reversed{"--help"};
    if (topic && !actions.contains(*topic))
      usage_error("there is no command ", quote(*topic), "; 'unilog help' lists them");
    if (topic) reversed.push_back(*topic);
    app.parse(reversed);
  }

  int run(int argc, char** argv) {
    try {
      app.parse(argc, argv);
      if (app.got_subcommand("help")) ask_for_help();
    } catch (const CLI::Success& request) {
      return app.exit(request);
    }
    if (app.get_subcommands().empty()) usage_error("a command is needed; see 'unilog --help'");
    return actions.at(app.get_subcommands().front()->get_name())(InstanceDirectory(dir));
  }
};

CommandLine::CommandLine() : parser_(std::make_unique<Parser>()) {
  parser_->app.set_version_flag("--version", "unilog " UNILOG_VERSION);
  add_dir_option(parser_->app, parser_->dir);
  parser_->app.require_subcommand(0, 1);
}

CommandLine::~CommandLine() = default;

Subcommand CommandLine::add(const std::string& name, const std::string& help) {
  CLI::App& app = *parser_->app.add_subcommand(name, help);
  add_dir_option(app, parser_->dir);
  return {app, parser_->actions[name]};
}

int CommandLine::run(int argc, char** argv) {
  CLI::App& app = parser_->app;
  add("help", "List the commands, or explain one");
  app.get_subcommand("help")->add_option_function<std::string>(
      "COMMAND", [this](const std::string& word) { parser_->topic = word; }, "The command to explain");
  try {
    const int status = parser_->run(argc, argv);
    flush_output();
    return status;
  } catch (const CLI::ParseError& error) {
    const std::string command =
        app.get_subcommands().empty() ? "" : app.get_subcommands().front()->get_name() + " ";
    return complain(cat(error.what(), "; see 'unilog ", command, "--help'"), 2);
  } catch (const Error& error) {
    return complain(error.what(), error.code() == Errc::invalid_argument ? 2 : 1);
  } catch (const shm::Damaged& error) {
    return complain(
        cat("the segment is damaged: ", error.what(), "; 'unilog repair' rebuilds it from history"), 1);
  } catch (const std::exception& error) {
    return complain(error.what(), 1);
  }
}

}  // namespace unilog::cli
