#include "tests/standby/host.hpp"

#include <csignal>
#include <filesystem>
#include <map>
#include <random>
#include <sstream>

#include "daemon/objects/lifecycle.hpp"
#include "tests/support/skip.hpp"

namespace unilog::test {
namespace {

std::map<std::string, std::string> contents(const Host& host) {
  Kv kv = host.open(Access::read_only);
  std::map<std::string, std::string> all;
  for (const std::string& key : kv.keys()) all[key] = kv.get(key).value();
  return all;
}

}  // namespace

void run_with_nats(void (*test)()) {
  if (!UNILOG_HAS_NATS) {
    SKIP("built without NATS");
    return;
  }
  if (NatsServer::program().empty()) {
    SKIP("nats-server is not installed");
    return;
  }
  test();
}

Words with(Words words, const Words& more) {
  words.insert(words.end(), more.begin(), more.end());
  return words;
}

Host::Host(const std::string& node, const std::string& url, const Words& more)
    : Sandbox(with({"--nats", url, "--nats-node", node}, more)) {}

void Host::lead(const std::string& type, const Words& settings) const {
  create(kName, type, settings);
  ok({"ship", kName});
}

cli::Survey Host::state() const {
  cli::Survey survey;
  error_of([&] { survey = stat(kName); });
  return survey;
}

bool Host::becomes(const std::string& role) const {
  return eventually(
      [&] { return state().standby.role == role && (role == "leader") == (state().status == "live"); });
}

bool Host::refuses(const Words& command, const std::string& words) const {
  const Output output = cli(command);
  if (output.status == 1 && contains(output.err, words)) return true;
  MESSAGE(output.status, ": ", output.out, output.err);
  return false;
}

std::string Host::metric(const std::string& name) const {
  const std::string all = cli({"metrics"}).out;
  const std::string start = cat("\nunilog_", name, "{object=\"", kName, "\"} ");
  if (!contains(all, start)) return "";
  const std::size_t value = all.find(start) + start.size();
  return all.substr(value, all.find('\n', value) - value);
}

void Host::signal_standby_process(int signal) {
  const pid_t pid = daemon().pid();
  std::istringstream children(read_file(cat("/proc/", pid, "/task/", pid, "/children")));
  for (pid_t child = 0; children >> child;) {
    if (contains(read_file(cat("/proc/", child, "/comm")), "standby")) kill(child, signal);
  }
}

void Host::reboot() {
  const std::string segment = segment_path(kName);
  kill_daemon();
  const std::string object = dir() + "/objects/" + kName;
  std::filesystem::remove(segment);
  if (std::filesystem::is_symlink(history_dir(kName))) {
    std::filesystem::remove_all(std::filesystem::read_symlink(history_dir(kName)));
  }
  auto pointer = daemon::read_pointer(object).value();
  pointer.boot_id = "an earlier one";
  detail::write_record(
      *detail::PosixDirectory(object).open(detail::kPointerName, detail::Directory::Open::create),
      detail::kPointerFile, pointer);
  start_daemon();
}

void scribble(Kv& kv, int writes, std::size_t value_bytes) {
  static std::mt19937_64 random(seed());
  for (int i = 0; i < writes; ++i) {
    const std::string key = cat("key ", random() % 500);
    switch (random() % 8) {
      case 0:
        kv.del(key);
        break;
      case 1:
        kv.incr(cat("count ", random() % 5));  // shows an entry that is lost or doubled, however long ago
        break;
      default:
        kv.put(key, cat(random(), std::string(value_bytes, '.')));
    }
  }
}

bool same(const Host& leader, const Host& follower) {
  if (!eventually([&] { return follower.state().durable == leader.state().tail; })) {
    MESSAGE(leader.daemon_log(), follower.daemon_log());
    return false;
  }
  return contents(leader) == contents(follower);
}

}  // namespace unilog::test
