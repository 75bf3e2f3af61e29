// Repair, upgrade, restore and rm of an object that has a standby, or is one.
#include <csignal>
#include <unilog/lease.hpp>
#include <unilog/work_queue.hpp>

#include "libclient/core/os/posix_files.hpp"
#include "libclient/core/storage/history.hpp"
#include "tests/standby/host.hpp"
#include "tests/storage/ledger.hpp"

using namespace unilog;
using namespace unilog::test;

TEST_SUITE_BEGIN("maintenance");

NATS_TEST("a repaired copy is fenced until it is told to lead or to follow") {
  const NatsServer server;
  const Host a("alpha", server.url());
  const Host b("beta", server.url());
  a.lead();
  b.follow();
  Kv kv = a.open();
  scribble(kv, 200);
  CHECK(contains(a.ok({"repair", kName, "--apply"}), "nothing to repair"));
  scribble(kv, 200);
  CHECK(same(a, b));

  CHECK(contains(b.cli({"repair", kName, "--apply", "--force"}).err, cat("follow ", kName, " --discard")));
  REQUIRE(b.becomes("fenced"));
  CHECK(b.state().standby.leader == "alpha");
  CHECK(b.refuses({"promote", kName}, "rebuilt"));
  scribble(kv, 200);
  b.ok({"follow", kName, "--discard"});
  CHECK(same(a, b));

  CHECK(contains(a.cli({"repair", kName, "--apply", "--force"}).err, cat("ship ", kName, " --force")));
  CHECK(error_of([&] { kv.put("k", "v"); }) == Errc::read_only);
  CHECK(error_of([&] { std::ignore = kv.wait_shipped(30s); }) == Errc::read_only);
  CHECK(a.refuses({"ship", kName}, "--force"));
  a.ok({"ship", kName, "--force"});
  scribble(kv, 200);
  REQUIRE(b.becomes("fenced"));
  b.ok({"follow", kName, "--discard"});
  CHECK(same(a, b));
}

NATS_TEST(
    "settings change only while detached, and entries that a smaller log cannot take travel in a "
    "checkpoint") {
  const NatsServer server;
  const Host a("alpha", server.url());
  const Host b("beta", server.url());
  a.create(kName, "kv", {"--log-size", "16M"});
  a.open().put("large", std::string(900'000, 'x'));
  a.ok({"set", kName, "--log-size", "2M"});
  a.ok({"ship", kName});
  CHECK(a.refuses({"set", kName, "--durability", "sync"}, "unilog detach"));
  CHECK(eventually([&] { return contains(a.state().standby.error, "run 'unilog checkpoint"); }));
  a.ok({"checkpoint", kName});
  REQUIRE(eventually([&] { return a.state().standby.shipped == 1; }));
  b.follow();
  CHECK(same(a, b));
}

NATS_TEST("a table that its checkpoint only stands for is shipped whole") {
  const NatsServer server;
  const Host a("alpha", server.url());
  const Host b("beta", server.url());
  const auto stands_in = [](const Host& host) {
    detail::PosixDirectory files(host.history_dir(kName));
    return detail::History{files, host.state().manifest.id}.stand_in().has_value();
  };
  a.create(kName, "kv", {"--retain", "0"});
  Kv kv = a.open(Access::shared);
  scribble(kv, 1500, 3000);
  REQUIRE(eventually([&] { return stands_in(a); }));
  a.ok({"ship", kName});
  scribble(kv, 1500, 3000);
  REQUIRE(kv.wait_shipped(30s));
  b.follow();
  scribble(kv, 1500, 3000);
  CHECK(same(a, b));
  CHECK(eventually([&] { return stands_in(b); }));

  b.ok({"promote", kName});
  REQUIRE(a.becomes("fenced"));
  Kv promoted = b.open(Access::shared);
  scribble(promoted, 1500, 3000);
  a.ok({"follow", kName, "--discard"});
  CHECK(same(b, a));
}

NATS_TEST("an upgrade is refused until the leader is detached") {
  const NatsServer server;
  const Words plugin{"--plugin", UNILOG_BUILD_DIR "/tests/storage/libledger_plugin.so"};
  const Host a("alpha", server.url(), plugin);
  const Host b("beta", server.url(), plugin);
  Shared<Ledger1> old(kName, {.dir = a.dir(), .settings = {.log_size = 1 << 20}});
  old.call<&Ledger1::add>(7);
  a.ok({"ship", kName});
  b.follow();
  CHECK(a.refuses({"upgrade", kName}, "unilog detach"));
  CHECK(b.refuses({"upgrade", kName}, "is a follower"));
  old.call<&Ledger1::add>(1);
  REQUIRE(old.wait_shipped(30s));

  Host c("gamma", server.url(), plugin);
  c.follow();
  c.stop_daemon();
  CHECK(c.refuses(with({"upgrade", kName}, plugin), "is a follower"));

  a.ok({"detach", kName});
  a.ok({"upgrade", kName});
  a.ok({"ship", kName, "--force"});
  auto book = a.open<Shared<Ledger3>>();
  CHECK(book.call<&Ledger3::add>(5) == 805);
  REQUIRE(book.wait_shipped(30s));
  REQUIRE(b.becomes("fenced"));
  b.ok({"follow", kName, "--discard"});
  CHECK(b.open<Shared<Ledger3>>().read([](const Ledger3& ledger) { return ledger.cents; }) == 805);
}

NATS_TEST("no order is taken while an object is being rebuilt") {
  const NatsServer server;
  Host a("alpha", server.url(), {"--plugin", UNILOG_BUILD_DIR "/tests/storage/libledger_plugin.so"});
  Shared<Ledger1>(kName, {.settings = {.log_size = 1 << 20}})
      .call<&Ledger1::add>(14);  // whose upgrade never ends
  Child upgrade([&] { a.cli({"upgrade", kName}); });
  REQUIRE(eventually([&] { return a.state().status == "moved"; }));
  CHECK(a.refuses({"ship", kName}, "is being upgraded"));
  a.kill_daemon();
  upgrade.wait();
}

NATS_TEST("a restored object stands alone, and replaces a stream only by force") {
  const NatsServer server;
  const Host a("alpha", server.url());
  const Host b("beta", server.url());
  a.lead();
  b.follow();
  a.open().put("k", "backed up");
  REQUIRE(same(a, b));
  const std::string backup = b.scratch("backup");
  b.ok({"backup", kName, backup});
  a.open().put("k", "later");
  REQUIRE(a.open().wait_shipped(30s));
  REQUIRE(same(a, b));
  for (const Host* host : {&a, &b}) CHECK(host->refuses({"restore", backup}, "exists"));

  a.ok({"rm", kName});
  a.ok({"restore", backup});
  CHECK(a.state().standby.role.empty());
  CHECK(a.refuses({"ship", kName}, "has a stream already"));
  CHECK(b.open().get("k") == "later");
  a.ok({"ship", kName, "--force"});
  REQUIRE(b.becomes("fenced"));
  b.ok({"follow", kName, "--discard"});
  CHECK(same(a, b));
  CHECK(b.open().get("k") == "backed up");
}

NATS_TEST("rm takes one copy, and asks before it drops what was not shipped") {
  const NatsServer server;
  Host a("alpha", server.url());
  Host b("beta", server.url());
  a.lead();
  b.follow();
  b.ok({"rm", kName});
  a.signal_standby_process(SIGSTOP);
  a.ok({"call", kName, "put", "k", "v"});
  CHECK(a.refuses({"rm", kName}, "1 entries that its stream lacks"));
  a.signal_standby_process(SIGCONT);
  REQUIRE(a.open().wait_shipped(30s));
  b.follow();
  CHECK(same(a, b));

  a.ok({"rm", kName});
  b.ok({"promote", kName});
  b.open().put("after", "the leader went");
  a.follow();
  CHECK(same(b, a));
  CHECK(a.open().get("k") == "v");

  b.signal_standby_process(SIGSTOP);
  b.open().put("k", "lost");
  b.ok({"rm", kName, "--force"});
  CHECK(a.open().get("k") == "v");
}

NATS_TEST("an object is shipped only without loans and payloads, and jobs and tied leases fail over") {
  const NatsServer server;
  const Host a("alpha", server.url());
  const Host b("beta", server.url());
  a.create(kName, "workqueue");
  auto jobs = a.open<WorkQueue>();
  Loan loan = jobs.loan(100);
  CHECK(a.refuses({"ship", kName}, "a client holds a loan"));
  jobs.push(std::move(loan));
  a.ok({"checkpoint", kName});
  CHECK(a.refuses({"ship", kName}, "it has 1 payload"));
  CHECK(jobs.loan(100, 0s).size() == 100);
  CHECK(jobs.reserve().value().ack());
  a.ok({"ship", kName});
  CHECK(contains(message_of(Errc::too_large, [&] { jobs.loan(100); }), "standby"));
  const std::string value(20'000, 'v');  // without a standby it would be a payload
  jobs.push(value);
  const auto reserved = jobs.reserve(0s, 1h);
  REQUIRE(jobs.wait_shipped(30s));

  a.create("lease", "lease");
  Lease lease("lease", {.dir = a.dir()});
  CHECK(lease.acquire_tied("tied", "ada", 1h));
  a.ok({"checkpoint", "lease"});
  a.ok({"ship", "lease"});
  REQUIRE(lease.wait_shipped(30s));

  b.follow();
  b.ok({"follow", "lease"});
  CHECK(read_file(b.history_dir("lease") + "/checkpoint").at(8) == 3);
  Lease copy("lease", {.dir = b.dir()});
  CHECK(copy.holder("tied"));
  b.ok({"promote", kName});
  b.ok({"promote", "lease"});
  CHECK(eventually([&] { return !copy.holder("tied"); }));
  auto others = b.open<WorkQueue>();
  const auto job = others.reserve(30s);
  REQUIRE(job);
  CHECK((job->value() == value));
  CHECK(job->attempts() == 2);
  CHECK(error_of([&] { others.loan(100); }) == Errc::too_large);
  b.ok({"detach", kName});
  CHECK(eventually([&] { return error_of([&] { others.loan(100); }) == Errc{}; }));
}

TEST_SUITE_END();
