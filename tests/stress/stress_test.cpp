// unilog stress: short runs that pass, and planted bugs that must not.
#include <doctest/doctest.h>
#include <fcntl.h>
#include <unistd.h>

#include <csignal>
#include <filesystem>

#include "tests/support/sandbox.hpp"

using namespace unilog;
using namespace unilog::test;
namespace fs = std::filesystem;

namespace {

// The sandbox is the user's instance, which a run must leave alone. The run's own goes in `temporary`.
struct Bench {
  Bench() { fs::create_directory(temporary); }

  std::vector<std::string> command(std::vector<std::string> arguments) const {
    arguments.insert(arguments.begin(),
                     {"env", "TMPDIR=" + temporary, kCliPath, "stress", "--seed", std::to_string(seed())});
    return arguments;
  }

  Output stress(const std::vector<std::string>& arguments) const {
    Output output = run(command(arguments));
    CHECK(fs::is_empty(temporary));
    return output;
  }

  Sandbox box;
  std::string temporary = box.scratch("tmp");
};

// The number after `label`, on the summary's line that starts with `line`.
std::uint64_t figure(const Output& output, const std::string& line, const std::string& label = "") {
  const std::size_t at = output.out.find(label, output.out.find("\n" + line) + 1 + line.size());
  return std::stoull(output.out.substr(at + label.size()));
}

}  // namespace

TEST_CASE_FIXTURE(Bench, "every type survives kills and pauses of clients, keepers and the daemon") {
  box.create("mine", "counter");
  const pid_t keeper = box.keeper_pid("mine");
  const Output output = stress({"--kills", "180", "--pauses", "45"});
  INFO(output.out, output.err);
  REQUIRE(output.status == 0);
  CHECK(output.out.starts_with("seed " + std::to_string(seed()) + "\n"));
  for (const char* type : {": counter,", ": kv,", ": table,", ": cache,", ": queue,"})
    CHECK(contains(output.out, type));
  CHECK(figure(output, "kills") >= 180);
  CHECK(figure(output, "pauses") >= 45);
  for (const char* line : {"kills", "pauses"}) {
    for (const char* whom : {"inside a call", "keepers", "daemon"}) CHECK(figure(output, line, whom) > 0);
  }
  CHECK(figure(output, "log", "announcements") > 0);
  CHECK(box.daemon().running());
  CHECK(box.keeper_pid("mine") == keeper);
  CHECK(box.stat("mine").tail == 0);
}

TEST_CASE_FIXTURE(Bench, "a durable object survives them too, and the history can be checked again") {
  const std::string history = box.scratch("history.jsonl");
  for (const char* durability : {"sync", "async"}) {
    const Output output = stress({"--type", "kv", "--durability", durability, "--remote", "3", "--kills",
                                  "80", "--pauses", "10", "--history", history});
    INFO(output.out, output.err);
    REQUIRE(output.status == 0);
    CHECK(box.ok({"check", "--model", "kv", history}) == "linearizable");
  }
}

TEST_CASE_FIXTURE(Bench, "a large table and a cache survive them, with stand-in checkpoints and evictions") {
  const std::string history = box.scratch("history.jsonl");
  const Output output = stress(
      {"--type", "table", "--type", "cache", "--kills", "160", "--pauses", "20", "--history", history});
  INFO(output.out, output.err);
  REQUIRE(output.status == 0);
  CHECK(figure(output, "kills", "keepers") > 0);
  CHECK(figure(output, "table", "stand-in checkpoints") > 0);
  CHECK(figure(output, "table", "keys evicted") > 0);
  CHECK(box.ok({"check", "--model", "kv", history}) == "linearizable");
}

TEST_CASE_FIXTURE(Bench, "no job or payload is lost under them, in memory or on disk") {
  const std::string history = box.scratch("history.jsonl");
  for (const char* durability : {"memory", "sync"}) {
    const Output output = stress({"--type", "payloads", "--type", "workqueue", "--durability", durability,
                                  "--kills", "40", "--pauses", "4", "--history", history});
    INFO(output.out, output.err);
    REQUIRE(output.status == 0);
    for (const char* what : {"acknowledged", "delivered again", "loans"})
      CHECK(figure(output, "jobs", what) > 0);
    CHECK(contains(read_file(history), R"("method":"join")"));
    CHECK(box.ok({"check", "--model", "workqueue", history}) == "linearizable");
  }
}

TEST_CASE_FIXTURE(Bench, "planted bugs are reported") {
  const std::string history = box.scratch("history.jsonl");
  const auto fails = [&](const char* type, const char* bug, const char* report) {
    const Output output =
        stress({"--type", type, "--plant", bug, "--clients", "2", "--kills", "4", "--history", history});
    INFO(type, " ", bug, "\n", output.out, output.err);
    CHECK(output.status == 1);
    CHECK(contains(output.err, report));
    CHECK(!contains(output.out, "passed"));
  };
  for (const char* type : {"counter", "kv", "queue"}) {
    fails(type, "response", "not linearizable");
    CHECK(box.cli({"check", "--model", type, history}).status == 1);
  }
  fails("cache", "response", "not linearizable");
  fails("counter", "repeat", "not linearizable");
  fails("counter", "slot", "has leaked");
  fails("workqueue", "job", "A job is lost");
  fails("workqueue", "repeat", "delivered twice");
  fails("payloads", "payload", "changed under a view");
}

TEST_CASE_FIXTURE(Bench, "an interrupted run leaves no process, file or shared memory") {
  const std::string errors = box.scratch("errors");
  Child child([&] {
    dup2(open(errors.c_str(), O_WRONLY | O_CREAT, 0600), STDERR_FILENO);
    dup2(STDERR_FILENO, STDOUT_FILENO);
    // With one remote client the first round is a long one.
    exec(command({"--seconds", "600", "--clients", "1", "--remote", "1", "--kills", "0", "--pauses", "0"}));
  });
  cli::Survey object;
  fs::path history;
  REQUIRE(eventually([&] {
    if (fs::is_empty(temporary)) return false;
    const detail::InstanceDirectory instance(fs::directory_iterator(temporary)->path());
    for (const cli::Survey& found : cli::survey_all(instance)) object = found;
    if (object.clients.empty() || !object.keeper_pid) return false;
    history = fs::read_symlink(instance.object_dir(object.name) + "/history");
    return true;
  }));
  kill(child.pid(), SIGINT);
  CHECK(child.wait() == 2);
  CHECK(contains(read_file(errors), "interrupted"));
  CHECK(fs::is_empty(temporary));
  CHECK(!fs::exists("/dev/shm/" + object.segment));
  CHECK(!fs::exists(history));
  for (const auto pid : {object.clients[0].pid, *object.keeper_pid})
    CHECK(!fs::exists("/proc/" + std::to_string(pid)));
}

TEST_CASE_FIXTURE(Bench, "wrong usage is refused") {
  for (const auto& [option, value] : {std::pair{"--type", "tree"},
                                      {"--clients", "0"},
                                      {"--remote", "7"},
                                      {"--plant", "tree"},
                                      {"--log-size", "1K"},
                                      {"--max-clients", "3"}}) {
    const Output output = stress({option, value});
    INFO(option, " ", output.err);
    CHECK(output.status == 2);
    CHECK(!output.err.empty());
  }
  const Output output = stress({"--history", box.scratch("no/such/file")});
  CHECK(output.status == 1);
  CHECK(contains(output.err, "cannot write the history"));
}
