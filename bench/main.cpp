#include <CLI/CLI.hpp>
#include <fstream>
#include <iostream>
#include <set>

#include "bench/harness/report.hpp"
#include "bench/suites/suites.hpp"

namespace {

void add_subcommand(CLI::App& app, bench::Suite& suite, std::string& json_path) {
  CLI::App& command = *app.add_subcommand(suite.name, suite.summary);
  command.option_defaults()->always_capture_default();
  std::set<std::string> known{suite.peers.begin(), suite.peers.end()};
  known.insert(suite.other_peers.begin(), suite.other_peers.end());
  command.add_option("--peers", suite.peers, "Who runs")->delimiter(',')->check(CLI::IsMember(known));
  for (bench::Axis& axis : suite.axes) {
    CLI::Option& option = *command.add_option("--" + axis.name, axis.values, axis.help)->delimiter(',');
    if (axis.most > 0) {
      option.check(CLI::Range(axis.least, axis.most));
    } else {
      option.check(CLI::IsMember(std::vector{axis.values}));
    }
  }
  bench::Settings& settings = suite.settings;
  command.add_option("--seconds", settings.seconds, "Length of one trial")->check(CLI::Range(0.01, 3600.0));
  command.add_option("--rounds", settings.rounds, "Trials of each cell")->check(CLI::Range(1, 1000));
  command.add_option("--log-size", settings.log_size, "Passed to unilog create");
  command.add_option("--disk", settings.disk, "Where durable peers keep files")
      ->check(CLI::ExistingDirectory);
  command.add_option("--trace", settings.trace, "For hits: a CSV file whose column lbn holds the keys")
      ->check(CLI::ExistingFile);
  command.add_option("--json", json_path, "Where the JSON goes (default: SUITE.json beside this program)");
}

void run(bench::Suite suite, std::string json_path) {
  if (suite.prepare) suite.prepare(suite);
  if (json_path.empty()) {
    json_path = std::filesystem::read_symlink("/proc/self/exe").replace_filename(suite.name + ".json");
  }
  // Fail before the run rather than after it, and keep the last results until there are new ones.
  if (!std::ofstream{json_path, std::ios::app}) bench::throw_errno("cannot write " + json_path);
  const std::vector<bench::Row> rows = bench::race(suite);
  std::cout << bench::to_markdown(suite, rows) << std::flush;
  if (!(std::ofstream{json_path} << bench::to_json(suite, rows) << std::flush)) {
    bench::throw_errno("cannot write " + json_path);
  }
  std::cerr << "\nJSON: " << json_path << "\n";
}

}  // namespace

int main(int argc, char** argv) {
  std::vector<bench::Suite> suites = bench::all_suites();
  std::string json_path;
  CLI::App app{"Races Unilog against its peers. Lists are separated by commas.", "unilog-bench"};
  app.require_subcommand(1);
  for (bench::Suite& suite : suites) add_subcommand(app, suite, json_path);
  try {
    app.parse(argc, argv);
    bench::catch_interrupts();
    for (const bench::Suite& suite : suites) {
      if (app.got_subcommand(suite.name)) run(suite, json_path);
    }
    return 0;
  } catch (const CLI::ParseError& error) {
    return app.exit(error) == 0 ? 0 : 2;
  } catch (const std::exception& error) {
    std::cerr << "unilog-bench: " << error.what() << "\n";
    return 1;
  }
}
