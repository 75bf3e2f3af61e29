// The built-in types through their handles and the command line, and expiry by the real clock.
#include <doctest/doctest.h>

#include <thread>
#include <unilog/consensus.hpp>
#include <unilog/kv.hpp>
#include <unilog/lease.hpp>
#include <unilog/ratelimit.hpp>
#include <unilog/set.hpp>
#include <unilog/stack.hpp>
#include <unilog/subscriber.hpp>

#include "tests/support/sandbox.hpp"

using namespace unilog;
using namespace unilog::test;

TEST_CASE("handles and the command line meet in each type") {
  const Sandbox box;
  for (const char* type : {"stack", "set", "consensus", "ratelimit", "lease"}) box.create(type, type);
  const auto lines = [&](const char* name, const char* calls) { return box.ok({"call", name, "-"}, calls); };

  CHECK(lines("stack", "pop\npush a\npush b\nsize") == "null\nnull\nnull\n2");
  CHECK(Stack{"stack"}.pop(1s) == "b");

  CHECK(lines("set", "take\nadd a\nadd a\nadd b\nremove b\ncontains a") ==
        "null\ntrue\nfalse\ntrue\ntrue\ntrue");
  Set set{"set"};
  CHECK((set.take() == "a" && set.add("c") && set.contains("c") && set.remove("c") && set.size() == 0));

  CHECK(Consensus{"consensus"}.propose("leader", "ada") == "ada");
  CHECK(lines("consensus", "propose leader bob\nget other") == "\"ada\"\nnull");
  CHECK(Consensus{"consensus"}.get("leader") == "ada");

  CHECK(lines("ratelimit", "acquire ip 3 36000000\nsize") == "[true,2,0]\n1");
  RateLimit limit{"ratelimit"};
  const Admission refused = limit.acquire("ip", {3, 10h}, 3);
  CHECK((!refused.granted && refused.remaining == 2 && refused.wait > 3h && refused.wait <= 200min));
  limit.reset("ip");
  CHECK(limit.acquire("ip", {3, 10h}, 3).granted);

  CHECK(lines("lease", "acquire job ada 3600000\nacquire job bob 1") == "1\nnull");
  Lease lease{"lease"};
  CHECK(lease.holder("job").value().owner == "ada");
  CHECK((lease.renew("job", 1, 1h) && !lease.release("job", 2) && lease.release("job", 1)));
}

TEST_CASE("the keeper expires keys for those who cannot write") {
  const Sandbox box;
  for (const std::string durability : {"memory", "sync"}) {
    box.create(durability, "kv", {"--durability", durability});
    Kv kv{durability};
    kv.put("long", "1", 1h);
    const auto start = std::chrono::steady_clock::now();
    kv.put("short", "1", 50ms);
    Kv reader{durability, {.access = Access::read_only}};
    CHECK(eventually([&] { return !reader.get("short"); }));
    CHECK(std::chrono::steady_clock::now() - start >= 50ms);
    CHECK(reader.keys() == std::vector<std::string>{"long"});
    CHECK(kv.ttl("long") > 50min);
    CHECK(box.stat(durability).tail <= 5);
  }
}

TEST_CASE("a writer's read never shows an expired key, with or without a daemon") {
  Sandbox box;
  box.create("kv", "kv");
  Kv kv{"kv"};
  const auto let_expire = [&] {
    kv.put("key", "1", 1ms);
    std::this_thread::sleep_for(2ms);
  };
  let_expire();
  CHECK(!Kv{"kv", {.access = Access::remote}}.get("key"));
  box.stop_daemon();
  let_expire();
  CHECK(!kv.get("key"));
  let_expire();
  Batch<Kv::State> batch;
  const auto value = batch.add<&Kv::State::get>("key");
  kv.call(batch);
  CHECK(!batch.get(value));
}

TEST_CASE("a dead holder's lease runs out, and tokens grow across a restart") {
  Sandbox box;
  box.create("l", "lease", {"--durability", "sync"});
  CHECK(Child([] { expect(Lease{"l"}.acquire("job", "ada", 30ms) == 1); }).wait() == 0);
  CHECK(eventually([] { return !Lease{"l"}.holder("job"); }));
  box.ok({"checkpoint", "l"});
  const std::string segment = box.segment_path("l");
  box.kill_daemon();
  REQUIRE(unlink(segment.c_str()) == 0);
  box.start_daemon();
  Lease lease{"l"};
  CHECK(lease.acquire("job", "bob", 1h) == 2);
  CHECK(!lease.renew("job", 1, 1h));
}

TEST_CASE("processes together get no more than the limit, and a full bucket is forgotten") {
  const Sandbox box;
  box.create("r", "ratelimit");
  RateLimit limit{"r"};
  const auto granted = make_shared_across_forks<std::atomic<int>>();
  std::vector<Child> workers;
  workers.reserve(3);
  for (int i = 0; i < 3; ++i) {
    workers.emplace_back([&] {
      for (int call = 0; call < 1000; ++call) *granted += limit.acquire("all", {1, 1h, 1500}).granted;
    });
  }
  for (Child& worker : workers) CHECK(worker.wait() == 0);
  CHECK(*granted == 1500);
  CHECK(limit.acquire("brief", {1, 20ms}).granted);
  RateLimit reader{"r", {.access = Access::read_only}};
  CHECK(eventually([&] { return reader.size() == 1; }));
}

TEST_CASE("after a change of rate, no wait is longer than the present rate needs") {
  const Sandbox box;
  box.create("r", "ratelimit");
  Subscriber<RateLimit::State> subscriber{"r"};
  for (const Access access : {Access::replica, Access::remote}) {
    RateLimit limit{"r", {.access = access}};
    limit.reset("a");
    CHECK(limit.acquire("a", {1, 1h}).granted);
    CHECK(limit.acquire("a", {1, 1h}).wait > 59min);
    const Admission admission = limit.acquire("a", {100, 1s});
    CHECK(!admission.granted);
    CHECK(admission.wait == 10ms);
    CHECK(eventually([&] { return limit.acquire("a", {100, 1s}).granted; }));

    limit.reset("b");
    Batch<RateLimit::State> batch;
    batch.add<&RateLimit::State::acquire>("b", 1, 1h, 1, std::nullopt);
    const auto second = batch.add<&RateLimit::State::acquire>("b", 100, 1s, 1, std::nullopt);
    limit.call(batch);
    CHECK(batch.get(second).wait == 10ms);
  }
  CHECK(box.ok({"call", "r", "-"}, "acquire c 1 3600000\nacquire c 100 1000\n") ==
        "[true,0,0]\n[false,0,10]");
  while (const auto entry = subscriber.next()) {
    for (const auto& call : entry->calls) CHECK((call.method() == "acquire" || call.method() == "reset"));
  }
}

TEST_CASE("a view is safe as an argument of the handle's next call") {
  const Sandbox box;
  box.create("k", "kv", {"--log-size", "16M"});
  Kv kv{"k"};
  Kv other{"k"};
  std::string b = "b";
  SUBCASE("a short key") {}
  SUBCASE("a long key") { b.resize(100, 'b'); }
  const std::string c(b.size(), 'c');
  other.put(b, "right");
  other.put(c, "wrong");
  const auto stale_view = [&] {
    other.put("a", b);
    const std::string_view view = kv.view("a").value();
    other.put("a", c);
    for (int i = 0; i < 30'000; ++i) other.put(std::to_string(other.position()), "x");
    return view;
  };
  CHECK(kv.get(stale_view()) == "right");
  CHECK(kv.view(stale_view()) == "right");
  std::string value;
  CHECK(kv.get(stale_view(), value));
  CHECK(value == "right");
  CHECK(kv.keys(stale_view()) == std::vector<std::string>{b});
  CHECK(kv.del(stale_view()));
  CHECK(kv.get(c) == "wrong");
}
