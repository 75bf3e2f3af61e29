// A follower keeps up with its leader, and shows how it is doing.
#include <unistd.h>

#include <csignal>
#include <random>

#include "tests/standby/host.hpp"

using namespace unilog;
using namespace unilog::test;

TEST_SUITE_BEGIN("following");

NATS_TEST("a follower has the leader's state, and never takes a write") {
  const NatsServer server;
  const Host a("alpha", server.url());
  Host b("beta", server.url());
  CHECK(b.refuses({"follow", kName}, "has no stream"));
  a.lead("kv", {"--log-size", "16M"});
  b.follow();
  Kv kv = a.open();
  scribble(kv, 3000);
  kv.put("larger than a message", std::string(1 << 20, 'x'));
  kv.put("brief", "life", 50ms);
  REQUIRE(eventually([&] { return !kv.get("brief"); }));
  REQUIRE(kv.wait_shipped(30s));
  CHECK(eventually([&] { return a.state().standby.lag == 0; }));  // the keeper may log the expiry too
  CHECK(same(a, b));
  CHECK(a.ok({"dump", kName, "--from", "2900"}) == b.ok({"dump", kName, "--from", "2900"}));
  CHECK(contains(b.ok({"stat", kName, "--json"}), R"("role":"follower","leader":"alpha","term":1)"));
  CHECK(b.refuses({"call", kName, "put", "k", "v"}, "leader alpha"));
  CHECK(b.refuses({"ship", kName}, "promote"));
  CHECK(b.refuses({"detach", kName}, "--force"));
  CHECK(a.refuses({"follow", kName, "--discard"}, "is the leader"));

  // Through a new keeper, a new segment and a new daemon.
  Child writer([&] {
    for (Kv copy = b.open();;) expect(error_of([&] { copy.put("k", "v"); }) != Errc{});
  });
  kill(b.keeper_pid(kName), SIGKILL);
  const std::string segment = b.state().segment;
  REQUIRE(eventually([&] { return b.cli({"checkpoint", kName}).status == 0; }));
  unlink(b.segment_path(kName).c_str());
  REQUIRE(eventually([&] { return !b.state().segment.empty() && b.state().segment != segment; }));
  b.kill_daemon();
  b.start_daemon();
  scribble(kv, 100);
  CHECK(same(a, b));
  CHECK(writer.running());
  writer.kill();

  b.reboot();
  CHECK(same(a, b));
  b.ok({"detach", kName, "--force"});
  b.open().put("k", "v");
  CHECK(b.state().standby.role.empty());
}

NATS_TEST("the stream is trimmed, and followers that come late or fall behind start from a checkpoint") {
  const NatsServer server("max_payload: 16KB");
  const Host a("alpha", server.url());
  Host b("beta", server.url());
  a.lead();
  b.follow();
  Kv kv = a.open();
  Kv reader = b.open();
  scribble(kv, 100);
  CHECK(same(a, b));
  CHECK(reader.size() == kv.size());
  b.kill_daemon();
  for (int i = 0; i < 100; ++i) {
    scribble(kv, 400, 400);
    REQUIRE(kv.wait_shipped(30s));
  }
  CHECK(server.stored_bytes() < 11 << 20);
  CHECK(!contains(a.daemon_log(), "has lost messages"));

  const Host c("gamma", server.url());
  c.follow();
  CHECK(same(a, c));
  CHECK(c.state().floor > 20'000);
  b.start_daemon();
  CHECK(same(a, b));
  CHECK(reader.get("count 0") == kv.get("count 0"));
  CHECK(error_of([&] { reader.put("k", "v"); }) == Errc::read_only);
}

NATS_TEST("shipping and following go on after kills at any point") {
  const NatsServer server;
  Host a("alpha", server.url());
  Host b("beta", server.url());
  a.lead("kv", {"--retain", "0"});
  b.follow();
  Kv kv = a.open();
  Child reader([&] {
    Kv copy = b.open();
    for (std::int64_t seen = 0;; usleep(3000)) {
      const std::int64_t count = std::stoll(copy.get("count 0").value_or("0"));
      expect(count >= std::exchange(seen, count), "the follower went back");
    }
  });
  std::mt19937_64 random(seed());
  for (int i = 0; i < 24; ++i) {
    scribble(kv, 1000, 300);
    usleep(random() % 100'000);
    (random() % 2 == 0 ? a : b).signal_standby_process(SIGKILL);
  }
  CHECK(same(a, b));
  CHECK(reader.running());
  scribble(kv, 1000);
  CHECK(a.stop_daemon() == 0);
  CHECK(a.state().standby.lag == 0);
  b.ok({"promote", kName});
  CHECK(same(a, b));
}

NATS_TEST("top, metrics and doctor show the role, the lag and an error") {
  NatsServer server;
  Host a("alpha", server.url());
  const Host b("beta", server.url());
  const auto top = [](const Host& host) { return host.ok({"top", "--interval", "0.01"}); };
  a.create("alone", "kv");
  a.lead();
  b.follow();
  Kv kv = a.open();
  scribble(kv, 30);
  REQUIRE(kv.wait_shipped(30s));
  REQUIRE(same(a, b));
  CHECK(contains(top(b), kName + "  follower  alpha   1     30       0"));
  CHECK(contains(b.ok({"metrics"}), R"(role="follower",leader="alpha"} 1)"));
  CHECK(!contains(a.ok({"metrics"}), R"(standby_up{object="alone")"));
  CHECK(a.metric("standby_up") == "1");
  CHECK(!contains(b.cli({"doctor"}).out, kName));

  server.process().kill();
  scribble(kv, 12);
  REQUIRE(eventually([&] { return contains(top(a), kName + ": cannot connect to NATS"); }));
  CHECK(contains(top(a), kName + "  leader  alpha   1     30       12"));
  CHECK(a.metric("standby_up") == "0");
  CHECK(a.metric("standby_shipped_entries") == "30");
  CHECK(a.metric("standby_lag_entries") == "12");
  CHECK(contains(a.cli({"doctor"}).out, "is out of touch with its stream: cannot connect"));

  a.kill_daemon();
  server.start();
  b.ok({"promote", kName});
  a.start_daemon();
  REQUIRE(a.becomes("fenced"));
  CHECK(contains(top(a), kName + "  fenced  beta    2     30       12"));
  CHECK(a.metric("standby_up") == "0");
  CHECK(a.metric("standby_term") == "2");
  CHECK(contains(a.cli({"doctor"}).out, "--from 30' shows"));
}

TEST_SUITE_END();
