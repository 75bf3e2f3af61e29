#include <CLI/CLI.hpp>

#include "daemon/base/diagnostics.hpp"
#include "daemon/supervisor/supervisor.hpp"

namespace {

void add_nats_options(CLI::App& app, unilog::daemon::NatsOptions& nats) {
  const auto add = [&](const char* name, auto& target, const char* help) {
    return app.add_option(name, target, help)->group("Standby on another host");
  };
  add("--nats", nats.urls, "The NATS servers, as nats://HOST:PORT or tls://HOST:PORT")->delimiter(',');
  add("--nats-node", nats.node, "What other hosts call this one (default: its host name)");
  add("--nats-prefix", nats.prefix, "How the names of streams and subjects start (default: unilog)");
  add("--nats-replicas", nats.replicas, "Servers that hold a new stream (default: 1)")
      ->check(CLI::Range(1, 5));
  add("--nats-cpu", nats.cpu_percent, "Percent of a core that shipping an object may take (default: 10)")
      ->check(CLI::Range(1, 100));
  add("--nats-creds", nats.credentials_file, "A file with a user's JWT and seed");
  add("--nats-token-file", nats.token_file, "A file with a token");
  CLI::Option* const user = add("--nats-user", nats.user, "A user's name");
  user->needs(add("--nats-password-file", nats.password_file, "A file with its password")->needs(user));
  add("--nats-ca", nats.ca_file, "The only authorities to trust (default: the system's)");
  CLI::Option* const certificate = add("--nats-cert", nats.certificate_file, "This host's certificate");
  certificate->needs(add("--nats-key", nats.key_file, "Its private key")->needs(certificate));
}

}  // namespace

int main(int argc, char** argv) {
  using namespace unilog::daemon;
  Configuration configuration;
  std::string level = "info";

  CLI::App app("Keeps the objects of one Unilog instance: journals, checkpoints and compacts their logs.",
               "unilogd");
  app.set_version_flag("--version", "unilogd " UNILOG_VERSION);
  app.add_option("--dir", configuration.dir,
                 "The instance (default: $UNILOG_DIR, else ~/.local/state/unilog)")
      ->check([](const std::string& dir) { return dir.empty() ? "it is empty; name a directory" : ""; });
  app.add_option("--plugin", configuration.plugins, "A shared library with types; may be repeated");
  app.add_option("--group", configuration.group, "Let this group's members use the instance");
  app.add_option("--log-level", level, "The least important messages to log (default: info)")
      ->check(CLI::IsMember({"debug", "info", "warning", "error"}));
  add_nats_options(app, configuration.nats);
  try {
    app.parse(argc, argv);
  } catch (const CLI::ParseError& error) {
    return app.exit(error) == 0 ? 0 : 2;
  }

  start_diagnostics(level);
  try {
    supervise(configuration);
  } catch (const std::exception& error) {
    diagnose(Level::error, error.what());
    return 1;
  }
  return 0;
}
