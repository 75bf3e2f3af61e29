#include "bench/stores/instance.hpp"

#include <cstdio>
#include <cstdlib>

#include "bench/harness/report.hpp"

namespace bench {
namespace {

const char* name_of(Durability durability) {
  if (durability == Durability::memory) return "memory";
  return durability == Durability::async ? "async" : "sync";
}

}  // namespace

Instance::Instance(const std::string& type, Durability durability, const Settings& settings,
                   Command daemon_options, const Command& create_options)
    : scratch_{home(durability, settings)}, daemon_command_{std::move(daemon_options)} {
  daemon_command_.insert(daemon_command_.begin(), UNILOG_DAEMON);
  setenv("UNILOG_DIR", scratch_.file("instance").c_str(), 1);
  start_daemon();
  create_flags_ = {"--type", type, "--durability", name_of(durability)};
  if (!settings.log_size.empty())
    create_flags_.insert(create_flags_.end(), {"--log-size", settings.log_size});
  create_flags_.insert(create_flags_.end(), create_options.begin(), create_options.end());
  add_object(kObject);
}

Instance::~Instance() {
  try {
    if (!daemon_) start_daemon();
    for (const std::string& object : objects_) run_command({UNILOG_CLI, "rm", object});
  } catch (const std::exception& error) {
    std::fprintf(stderr, "unilog-bench: an object may be left in %s: %s\n", kTmpfs, error.what());
  }
}

void Instance::add_object(const std::string& name) {
  Command create{UNILOG_CLI, "create", name};
  create.insert(create.end(), create_flags_.begin(), create_flags_.end());
  run_command(create);
  objects_.push_back(name);
}

std::string Instance::stat(const std::string& name) const {
  return json_member(run_command({UNILOG_CLI, "stat", kObject, "--json"}), name);
}

void Instance::checkpoint() const { run_command({UNILOG_CLI, "checkpoint", kObject}); }

std::filesystem::path Instance::segment() const { return std::filesystem::path{kTmpfs} / stat("segment"); }

std::filesystem::path Instance::history() const {
  return std::filesystem::path{scratch_.file("instance")} / "objects" / kObject / "history";
}

void Instance::start_daemon() {
  const Uninterrupted guard;  // The destructor needs a daemon.
  daemon_.emplace(daemon_command_, scratch_.file("log"), [] {
    try {
      run_command({UNILOG_CLI, "ping"});
      return true;
    } catch (const std::runtime_error&) {
      return false;
    }
  });
}

std::vector<std::filesystem::path> files_of(const std::filesystem::path& segment) {
  std::vector<std::filesystem::path> files{segment};
  for (const auto& entry : std::filesystem::directory_iterator{segment.parent_path()}) {
    if (entry.path().string().starts_with(segment.string() + ".")) files.push_back(entry.path());
  }
  return files;
}

}  // namespace bench
