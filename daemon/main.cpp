#include <CLI/App.hpp>
#include <CLI/Config.hpp>
#include <CLI/Formatter.hpp>

#include "daemon/log.hpp"
#include "daemon/supervisor.hpp"

int main(int argc, char** argv) {
  using namespace unilog::daemon;
  Configuration configuration;
  std::string level = "info";

  CLI::App app("Keeps the objects of one Unilog instance: journals, checkpoints and compacts their logs.",
               "unilogd");
  app.set_version_flag("--version", "unilogd " UNILOG_VERSION);
  app.add_option("--dir", configuration.dir,
                 "The instance (default: $UNILOG_DIR, else ~/.local/state/unilog)");
  app.add_option("--plugin", configuration.plugins, "A shared library with types; may be repeated");
  app.add_option("--group", configuration.group, "Let this group's members use the instance");
  app.add_option("--log-level", level, "The least important messages to log (default: info)")
      ->check(CLI::IsMember({"debug", "info", "warning", "error"}));
  try {
    app.parse(argc, argv);
  } catch (const CLI::ParseError& error) {
    return app.exit(error) == 0 ? 0 : 2;
  }

  start_logging(level);
  try {
    supervise(configuration);
  } catch (const std::exception& error) {
    log(Level::error, error.what());
    return 1;
  }
  return 0;
}
