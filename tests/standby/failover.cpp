// Promotion and fencing.
#include <unistd.h>

#include <atomic>
#include <unilog/counter.hpp>

#include "daemon/objects/lineage.hpp"
#include "tests/standby/host.hpp"

using namespace unilog;
using namespace unilog::test;

TEST_SUITE_BEGIN("failover");

TEST_CASE("lineages say how much two logs share") {
  using daemon::continues, daemon::kEndless, daemon::shared_entries;
  const detail::Lineage first{{{1, 0}}};
  const detail::Lineage second{{{1, 0}, {2, 100}}};
  const detail::Lineage rival{{{1, 0}, {3, 90}}};
  const detail::Lineage set_back{{{1, 0}, {2, 100}, {4, 70}}};
  CHECK(shared_entries(first, 120, second, kEndless) == 100);
  CHECK(shared_entries(first, 80, second, kEndless) == 80);
  CHECK(shared_entries(second, 200, rival, 200) == 90);
  CHECK(shared_entries(first, 80, set_back, kEndless) == 70);
  CHECK(!shared_entries(first, 0, {{{9, 0}}}, 0));
  CHECK(continues(second, first, 100));
  CHECK(!continues(second, first, 101));
  CHECK(!continues(first, second, 100));
  CHECK(!continues(rival, second, 50));
}

NATS_TEST("a promotion keeps all that was shipped, and the old leader keeps the rest") {
  const NatsServer server;
  Host a("alpha", server.url());
  const Host b("beta", server.url());
  a.lead("counter", {"--durability", "async"});
  b.follow();
  auto reader = b.open<Counter>();
  auto counter = a.open<Counter>();
  for (int i = 0; i < 1000; ++i) counter.add(1);
  REQUIRE(counter.wait_shipped(30s));
  a.kill_daemon();
  CHECK(counter.add(777) == 1777);
  CHECK(!counter.wait_shipped(50ms));

  CHECK(contains(b.ok({"promote", kName}), "leads in term 2"));
  CHECK(reader.add(5) == 1005);
  REQUIRE(reader.wait_shipped(30s));

  a.start_daemon();
  REQUIRE(a.becomes("fenced"));
  CHECK(a.refuses({"call", kName, "add", "1"}, "beta is the leader"));
  CHECK(error_of([&] { std::ignore = counter.wait_shipped(30s); }) == Errc::read_only);
  CHECK(a.stop_daemon() == 0);
  a.start_daemon();
  a.ok({"checkpoint", kName});
  CHECK(error_of([&] { counter.add(1); }) == Errc::read_only);
  CHECK(a.state().standby.lag == 1);
  CHECK(contains(a.ok({"dump", kName, "--from", "1000"}), "777"));
  CHECK(a.refuses({"promote", kName}, "fenced"));
  CHECK(a.refuses({"follow", kName}, "--from 1000"));
  CHECK(counter.get() == 1777);

  a.ok({"follow", kName, "--discard"});
  CHECK(counter.get() == 1005);
  a.ok({"promote", kName, "--force"});
  CHECK(counter.add(1) == 1006);
  CHECK(error_of([&] { std::ignore = counter.wait_shipped(30s); }) ==
        Errc::outcome_unknown);  // the 777 is gone
  CHECK(counter.wait_shipped(30s));
  REQUIRE(b.becomes("fenced"));
  b.follow();  // it has nothing to lose
  CHECK(eventually([&] { return reader.get() == 1006; }));
}

NATS_TEST("of two promotions against a busy leader, one wins") {
  const NatsServer server;
  const Host a("alpha", server.url());
  const Host b("beta", server.url());
  const Host c("gamma", server.url());
  a.lead();
  b.follow();
  c.follow();
  const auto confirmed = make_shared_across_forks<std::atomic<std::int64_t>>();
  Child writer([&] {
    const Errc end = error_of([&] {
      for (Kv kv = a.open();;) {
        const std::int64_t count = kv.incr("count");
        if (kv.wait_shipped(30s)) *confirmed = count;
      }
    });
    expect(end == Errc::read_only || end == Errc::outcome_unknown);
  });
  REQUIRE(eventually([&] { return *confirmed > 100; }));

  Child first([&] { _exit(b.cli({"promote", kName}).status); });
  Child second([&] { _exit(c.cli({"promote", kName}).status); });
  REQUIRE(first.wait() + second.wait() == 1);
  const Host& winner = first.wait() == 0 ? b : c;
  const Host& loser = first.wait() == 0 ? c : b;
  CHECK(writer.wait() == 0);
  CHECK(a.becomes("fenced"));
  CHECK(winner.open().incr("count") > *confirmed);
  CHECK(same(winner, loser));
  CHECK(loser.becomes("follower"));
  CHECK(loser.state().standby.term == 2);
}

NATS_TEST("a leader that has lost its entries does not overwrite the stream") {
  const NatsServer server;
  Host a("alpha", server.url());
  const Host b("beta", server.url());
  a.lead();
  b.follow();
  a.ok({"call", kName, "put", "k", "precious"});
  REQUIRE(a.open().wait_shipped(30s));
  a.reboot();
  REQUIRE(a.becomes("fenced"));
  CHECK(contains(a.state().error, "this host lacks"));
  a.follow();
  a.ok({"promote", kName});
  CHECK(a.open().get("k") == "precious");
  CHECK(same(a, b));

  // Only --force does, and the follower then keeps what it has.
  a.ok({"rm", kName});
  a.create(kName, "kv", {"--durability", "sync"});
  a.open().put("k", "new");
  CHECK(a.refuses({"ship", kName}, "--force"));
  CHECK(a.refuses({"follow", kName}, "--discard"));
  a.ok({"ship", kName, "--force"});
  REQUIRE(b.becomes("fenced"));
  CHECK(b.open().get("k") == "precious");
  b.ok({"follow", kName, "--discard"});
  CHECK(same(a, b));

  // On disk it has lost nothing.
  a.reboot();
  a.open().put("k", "newer");
  CHECK(same(a, b));
}

TEST_SUITE_END();
