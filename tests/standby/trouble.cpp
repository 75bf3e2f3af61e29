// Trouble on a host itself shows in stat, top, doctor and the metrics, and goes from them when it is over.
#include <sys/resource.h>

#include <csignal>
#include <thread>

#include "tests/standby/host.hpp"

using namespace unilog;
using namespace unilog::test;

namespace {

const std::string kTooLarge = std::generic_category().message(EFBIG);

void let_write_files(std::uint64_t pid, bool allowed) {
  rlimit size{};
  REQUIRE(prlimit(static_cast<pid_t>(pid), RLIMIT_FSIZE, nullptr, &size) == 0);
  size.rlim_cur = allowed ? size.rlim_max : 0;
  REQUIRE(prlimit(static_cast<pid_t>(pid), RLIMIT_FSIZE, &size, nullptr) == 0);
}

bool looks_well(const Host& host) {
  return host.metric("standby_up") == "1" && host.metric("standby_stalled") == "0" &&
         host.metric("object_up") == "1" && host.metric("storage_failing") == "0" &&
         !contains(host.cli({"doctor"}).out, kName) &&
         contains(host.ok({"stat", kName, "--json"}), R"("standby_error":null,"standby_state":"connected")");
}

void check_shows_storage_error(const Host& host) {
  REQUIRE(eventually([&] { return contains(host.state().storage_error, kTooLarge); }));
  CHECK(contains(host.ok({"stat", kName}), kTooLarge));
  CHECK(contains(host.ok({"stat", kName, "--json"}), R"("storage_error":"cannot )"));
  CHECK(contains(host.ok({"top", "--interval", "0.01"}), " error"));
  CHECK(host.metric("object_up") == "0");
  CHECK(host.metric("storage_failing") == "1");
  const Output doctor = host.cli({"doctor"});
  CHECK(doctor.status == 1);
  CHECK(contains(doctor.out, "is not being saved: cannot "));
}

struct Pair {
  Pair() {
    a.lead("kv", {"--durability", "async"});
    b.follow();
    // The tables get their first memory now, so that a limit on the size of files stops the journal first.
    a.open().put("first", "");
    REQUIRE(same(a, b));
    REQUIRE(eventually([&] { return looks_well(a) && looks_well(b); }));
  }

  NatsServer server;
  Host a{"alpha", server.url()};
  Host b{"beta", server.url()};
};

}  // namespace

TEST_SUITE_BEGIN("trouble");

NATS_TEST("a follower's storage error shows, beside its reason for taking no writes") {
  const Pair pair;
  const Host& a = pair.a;
  const Host& b = pair.b;
  Kv kv = a.open();
  const pid_t keeper = b.keeper_pid(kName);
  let_write_files(keeper, false);
  scribble(kv, 100);
  check_shows_storage_error(b);
  CHECK(contains(b.state().error, kTooLarge));
  CHECK(b.refuses({"call", kName, "put", "k", "v"}, "leader alpha; write there, or promote this copy\n"));

  SUBCASE("until it is over") { let_write_files(keeper, true); }
  SUBCASE("until a new keeper gets past it") { kill(keeper, SIGKILL); }
  SUBCASE("and still after a promotion") {
    b.ok({"promote", kName});
    check_shows_storage_error(b);
    let_write_files(keeper, true);
  }
  CHECK(eventually([&] { return looks_well(b); }));
  CHECK(b.state().error.empty());
  CHECK(same(a, b));
}

NATS_TEST("a fenced copy shows its storage error and why it is fenced") {
  const Pair pair;
  let_write_files(pair.a.keeper_pid(kName), false);
  pair.a.open().put("k", "v");
  pair.b.ok({"promote", kName});
  REQUIRE(pair.a.becomes("fenced"));
  check_shows_storage_error(pair.a);
  CHECK(contains(pair.a.state().error, "beta is the leader"));
}

NATS_TEST("a paused shipper or follower shows, and the doctor's remedies work") {
  Pair pair;
  for (Host* host : {&pair.a, &pair.b}) host->signal_standby_process(SIGSTOP);
  for (Host* host : {&pair.a, &pair.b}) {
    REQUIRE(eventually([&] { return host->metric("standby_up") == "0"; }));
    const std::uint64_t pid = host->state().standby.pid.value();
    CHECK(host->metric("standby_stalled") == "1");
    CHECK(contains(host->ok({"stat", kName}), "paused or stuck"));
    CHECK(contains(host->ok({"stat", kName, "--json"}),
                   cat(R"("standby_state":"stalled","standby_pid":)", pid)));
    const Output doctor = host->cli({"doctor"});
    CHECK(doctor.status == 1);
    CHECK(contains(doctor.out, cat("kill -CONT ", pid)));
    REQUIRE(contains(read_file(cat("/proc/", pid, "/comm")), "standby"));
    kill(static_cast<pid_t>(pid), host == &pair.a ? SIGCONT : SIGKILL);
    CHECK(eventually([&] { return looks_well(*host); }));
  }
  pair.a.open().put("k", "v");
  CHECK(same(pair.a, pair.b));
}

NATS_TEST("a follower that waits for a paused keeper shows") {
  const Pair pair;
  const pid_t keeper = pair.b.keeper_pid(kName);
  kill(keeper, SIGSTOP);
  Kv kv = pair.a.open();
  for (int i = 0; i < 20; ++i) {  // more than its log holds
    scribble(kv, 200, 400);
    REQUIRE(kv.wait_shipped(30s));
  }
  CHECK(eventually([&] { return pair.b.metric("standby_stalled") == "1"; }));
  CHECK(pair.b.metric("standby_up") == "0");
  CHECK(contains(pair.b.cli({"doctor"}).out, "it waits for room in the log"));
  kill(keeper, SIGCONT);
  CHECK(same(pair.a, pair.b));
  CHECK(eventually([&] { return looks_well(pair.b); }));
}

NATS_TEST("a shipper that keeps failing is not said to be paused") {
  const NatsServer server;
  Host a("alpha", server.url());
  a.lead();
  REQUIRE(a.stop_daemon() == 0);
  a.daemon_arguments().clear();
  a.start_daemon();
  REQUIRE(eventually([&] { return contains(a.state().standby.error, "--nats URL"); }));
  std::this_thread::sleep_for(7s);  // long enough for a pulse to go stale
  CHECK(eventually([&] { return a.state().standby.state == "connecting"; }));
  CHECK(a.metric("standby_up") == "0");
}

NATS_TEST("a shipper that is gone, or cannot store its error, does not look well") {
  Pair pair;
  Host& a = pair.a;
  const Kv kv = a.open();  // its locks on the segment are not a pulse
  a.daemon().pause();
  a.signal_standby_process(SIGKILL);
  CHECK(eventually([&] { return a.state().standby.state == "absent"; }));
  CHECK(contains(a.ok({"stat", kName}), "no process shows that it ships"));
  CHECK(a.metric("standby_up") == "0");
  a.daemon().resume();
  REQUIRE(eventually([&] { return looks_well(a); }));

  let_write_files(a.state().standby.pid.value(), false);
  pair.server.process().kill();
  CHECK(eventually([&] { return contains(a.state().standby.error, "cannot store the reason"); }));
  CHECK(a.metric("standby_up") == "0");
  pair.server.start();
  CHECK(eventually([&] { return looks_well(a); }));
}

TEST_SUITE_END();
