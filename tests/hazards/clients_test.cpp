// Clients that die, pause, sleep or look alike.
#include <doctest/doctest.h>
#include <sched.h>
#include <unistd.h>

#include <array>
#include <thread>
#include <unilog/counter.hpp>
#include <unilog/kv.hpp>
#include <unilog/queue.hpp>

#include "libclient/core/attach/attachment.hpp"
#include "shm_layout/allocator.hpp"
#include "tests/hazards/host_support.hpp"
#include "tests/support/skip.hpp"

using namespace unilog;
using namespace unilog::test;
using detail::Attachment;

TEST_SUITE_BEGIN("clients");

namespace {

std::uint32_t owned_chunks(const std::string& name) {
  const Attachment view(detail::InstanceDirectory(), name, Attachment::Purpose::inspector);
  const shm::Log& log = view.object().log;
  std::uint32_t owned = 0;
  for (std::uint32_t chunk = 0; chunk < log.geometry().chunks; ++chunk) {
    if ((log.owner(chunk).load() & shm::kOwned) != 0) ++owned;
  }
  return owned;
}

Child start_consumer() {
  Child consumer([] { expect(Queue{"q"}.pop(60s) == "job"); });
  expect(eventually([&] { return asleep(consumer.pid()); }));
  return consumer;
}

// Its first process dies with the returned one.
Child start_container(const std::function<void()>& body) {
  return Child([&] {
    expect(enter_namespaces(CLONE_NEWPID));
    expect(Child(body).wait() == 0);
  });
}

}  // namespace

TEST_CASE("a killed writer's call is whole or absent, and its slot and memory come back") {
  const Sandbox box;
  box.create("kv", "kv", {"--max-clients", "4"});
  // Every other call is chained through several chunks.
  const auto value_of = [](std::int64_t call) {
    return std::to_string(call) + std::string(call % 2 == 0 ? 8 : 9000, static_cast<char>('a' + call % 26));
  };
  const auto done = make_shared_across_forks<std::atomic<std::int64_t>>();
  Context random({}, seed());
  {
    Kv survivor{"kv"};
    for (std::int64_t round = 1; round <= 30; ++round) {
      *done = 0;
      Child writer([&] {
        Kv kv{"kv"};
        for (;; ++*done) kv.put("victim", value_of(*done + 1));
      });
      const auto enough = static_cast<std::int64_t>(1 + random.random() % 200);
      REQUIRE(eventually([&] { return *done >= enough; }));
      writer.kill();
      REQUIRE(survivor.incr("rounds") == round);
      const auto found = survivor.get("victim");
      REQUIRE((found == value_of(*done) || found == value_of(*done + 1)));
    }
  }
  CHECK(eventually([] { return owned_chunks("kv") == 0; }));
  CHECK(box.stat("kv").clients.empty());
  CHECK(box.stat("kv").reaped > 0);
}

TEST_CASE("a killed waiter costs writers one wake-up, and other waiters still wake") {
  const Sandbox box;
  Queue queue{"q", kSmall};
  const Attachment view(detail::InstanceDirectory(), "q", Attachment::Purpose::inspector);
  const shm::Event& appended = view.object().log.header().appended;

  Child victim = start_consumer();
  REQUIRE(eventually([&] { return appended.armed(); }));
  Child other = start_consumer();
  victim.kill();
  queue.push("job");
  CHECK(other.wait() == 0);

  victim = start_consumer();
  REQUIRE(eventually([&] { return appended.armed(); }));
  victim.kill();
  queue.push("job");
  const std::uint32_t wakeups = appended.peek();
  for (int i = 0; i < 1000; ++i) queue.push("job");
  CHECK(appended.peek() == wakeups);
  CHECK(queue.size() == 1001);
}

TEST_CASE("a client that is paused in a call for ten logs holds up nobody, and gets its exact response") {
  const Sandbox box;
  Counter counter{"c", kSmall};
  const auto tally = make_shared_across_forks<Tally>();
  Child sleeper = start_adder(*tally);
  REQUIRE(eventually([&] { return tally->count() > 0; }));
  // With its entry in the log and its response not yet returned.
  REQUIRE(eventually([&] {
    sleeper.pause();
    const cli::Survey stat = box.stat("c");
    const bool caught = stat.clients.at(1).state != "idle" && std::cmp_greater(stat.tail, tally->count());
    if (!caught) sleeper.resume();
    return caught;
  }));
  for (std::int64_t i = 0; i < 10 * kLogEntries; ++i) tally->record(counter.add(1));
  box.ok({"checkpoint", "c"});
  const cli::Survey stat = box.stat("c");
  CHECK(stat.clients.at(1).state == "passed");
  CHECK(stat.history_bytes < 2 << 20);

  tally->stop = true;
  sleeper.resume();
  CHECK(sleeper.wait() == 0);
  CHECK(tally->exact());
  CHECK(counter.get() == tally->count());
}

TEST_CASE("of clients that all have PID 1, only the dead one is reaped") {
  if (start_container([] {}).wait() != 0) {
    SKIP("PID namespaces are not permitted");
    return;
  }
  const Sandbox box;
  box.create("c", "counter");
  const auto go_on = make_shared_across_forks<std::atomic<bool>>();
  const auto client = [&] {
    Counter counter{"c"};
    counter.add(1);
    expect(eventually([&] { return go_on->load(); }));
    counter.add(10);
  };
  const auto entries = [&](std::uint64_t count) {
    return eventually([&] { return box.stat("c").tail == count; });
  };
  Child first = start_container(client);
  REQUIRE(entries(1));
  Child second = start_container(client);
  REQUIRE(entries(2));
  for (const cli::ClientSurvey& seen : box.stat("c").clients) CHECK(seen.pid == 1);

  // The PID comes back, in a process that is no client.
  const Child impostor = start_container([] { pause(); });
  first.kill();
  REQUIRE(eventually([&] { return box.stat("c").reaped == 1; }));
  REQUIRE(box.stat("c").clients.size() == 1);
  CHECK(box.stat("c").clients[0].slot == 1);
  *go_on = true;
  CHECK(second.wait() == 0);
  CHECK(Counter{"c"}.get() == 12);
  CHECK(box.stat("c").reaped == 1);
}

TEST_CASE("with all slots taken, a paused holder keeps its own and a dead one's is free at once") {
  Sandbox box;
  box.create("c", "counter", {"--max-clients", "2"});
  box.kill_daemon();
  Counter mine{"c"};
  Child holder([] {
    Counter counter{"c"};
    counter.add(1);
    pause();
  });
  REQUIRE(eventually([&] { return mine.get() == 1; }));
  holder.pause();
  const std::string refusal = message_of(Errc::no_slot, [] { Counter{"c"}; });
  CHECK(contains(refusal, "all 2 client slots"));
  CHECK(contains(refusal, "--max-clients"));
  CHECK(Counter{"c", {.access = Access::read_only}}.get() == 1);
  holder.kill();
  CHECK(Counter{"c"}.add(1) == 2);
}

TEST_CASE("while nothing happens, the daemon and each blocked client use under 1% of a core") {
  Sandbox box;
  box.create("q", "queue");
  box.create("s", "queue", {"--durability", "sync"});
  Queue{"s"}.push("job");
  const auto waiter = [](Access access) {
    return Child([=] { expect(Queue{"q", {.access = access}}.wait_for_change(0, 60s)); });
  };
  std::array waiters{waiter(Access::replica), waiter(Access::remote), waiter(Access::read_only)};
  const std::array pids{waiters[0].pid(),   waiters[1].pid(),    waiters[2].pid(),
                        box.daemon().pid(), box.keeper_pid("q"), box.keeper_pid("s")};
  // Time on the processor, which a busy host does not stretch. The first window may hold the start.
  constexpr std::chrono::nanoseconds kWindow = 2s;
  std::array<std::chrono::nanoseconds, pids.size()> used{};
  const auto idle = [&] {
    for (std::size_t i = 0; i < pids.size(); ++i) used[i] = -cpu_time(pids[i]);
    std::this_thread::sleep_for(kWindow);
    for (std::size_t i = 0; i < pids.size(); ++i) used[i] += cpu_time(pids[i]);
    return std::ranges::max(used) < kWindow / 100;
  };
  CHECK(eventually(idle, 5s));
  Queue{"q"}.push("job");
  for (Child& child : waiters) CHECK(child.wait() == 0);
}

TEST_SUITE_END();
