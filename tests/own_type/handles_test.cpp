// Batches, and the kinds of handle.
#include <doctest/doctest.h>
#include <random>

#include <sstream>
#include <thread>
#include <unilog/kv.hpp>

#include "tests/own_type/fixture.hpp"

using namespace unilog;
using namespace unilog::test;

TEST_CASE_FIXTURE(DepotBox,
                  "long runs of like calls in a batch, some of which throw, answer as single calls do") {
  std::mt19937_64 random(seed());
  Kv batched("batched");
  Kv single("single");
  Batch<Kv::State> batch;
  std::vector<std::pair<Ticket<std::int64_t>, std::optional<std::int64_t>>> expected;
  for (int call = 0; call < 2000; ++call) {
    const std::string key(1 + call / 700, static_cast<char>('a' + random() % 9));
    if (call % 1000 == 600) {
      batch.add<&Kv::State::put>(key, "no number");
      single.put(key, "no number");
    }
    expected.emplace_back(batch.add<&Kv::State::incr>(key, call), std::nullopt);
    if (single.get(key) != "no number") expected.back().second = single.incr(key, call);
  }
  batched.call(batch);
  for (const auto& [ticket, sum] : expected) {
    const auto get = [&, ticket = ticket] { return batch.get(ticket); };
    REQUIRE((sum ? get() == *sum : error_of(get) == Errc::rejected));
  }
  while (batch.size() <= 250'000) batch.add<&Kv::State::size>();
  CHECK(error_of([&] { batched.post(batch); }) == Errc::too_large);
  Kv other("batched");  // whose replica keeps no responses
  for (const std::string& key : single.keys()) CHECK(other.get(key) == single.get(key));
}

TEST_CASE_FIXTURE(DepotBox, "get into a string works through every kind of handle") {
  Kv writer("values");
  std::string value;
  for (const Access access : {Access::replica, Access::read_only, Access::threads, Access::remote}) {
    Kv kv("values", {.access = access});
    for (const std::size_t size : {100, 0, 9, 40, 40, 5000}) {
      const std::string stored(size, static_cast<char>('a' + writer.position() % 26));
      writer.put("a usual key", stored);
      CHECK(kv.get("a usual key", value));
      CHECK(!kv.get("missing", value));
      CHECK(value == stored);
    }
  }
}

TEST_CASE_FIXTURE(DepotBox, "a batch is one entry, and each call has its own response") {
  for (const Access access : {Access::replica, Access::threads, Access::remote}) {
    auto depot = open(access);
    const std::uint64_t before = depot.position();
    Batch<Depot> batch;
    const auto up = batch.add<&Depot::add>(5);
    const auto refused = batch.add<&Depot::add>(-6);
    const auto seen = batch.add<&Depot::sum>();
    const auto down = batch.add<&Depot::add>(-5);
    const auto one = batch.add<&Depot::stamp>();
    const auto two = batch.add<&Depot::stamp>();
    CHECK(error_of([&] { batch.get(up); }) == Errc::invalid_argument);
    depot.call(batch);
    CHECK(depot.position() == before + 1);
    CHECK(batch.get(up) == 5);
    CHECK(error_of([&] { batch.get(refused); }) == Errc::rejected);
    CHECK(batch.get(seen) == 5);
    CHECK(batch.get(down) == 0);
    CHECK(batch.get(one).first == batch.get(two).first);
    CHECK(batch.get(one).second != batch.get(two).second);

    // A batch that fails must not show the responses of its last success.
    batch.add<&Depot::store>(Part{std::string(1 << 20, 'x')});
    CHECK(error_of([&] { depot.call(batch); }) == Errc::too_large);
    CHECK(error_of([&] { batch.get(up); }) == Errc::invalid_argument);
    batch.clear();
    depot.call(batch);
    CHECK(depot.call<&Depot::sum>() == 0);
  }
  CHECK(
      contains(box.ok({"dump", "d"}), R"((batch) {"method":"add","args":[5]},{"method":"add","args":[-6]})"));
}

TEST_CASE_FIXTURE(DepotBox, "nobody sees half a batch, even of a killed writer") {
  auto depot = open();
  std::vector<Child> writers;
  writers.reserve(2);
  for (int i = 0; i < 2; ++i) {
    writers.emplace_back([&] {
      Batch<Depot> batch;
      batch.add<&Depot::add>(1);
      batch.add<&Depot::add>(9);
      for (;;) depot.post(batch);
    });
  }
  for (std::int64_t sum = 0; sum < 200'000 && writers[0].running();) {
    sum = depot.call<&Depot::sum>();
    if (sum % 10 != 0) FAIL(sum);
  }
  writers.clear();
  CHECK(depot.call<&Depot::sum>() == 10 * depot.position());
  CHECK(depot.position() >= 20'000);
}

TEST_CASE_FIXTURE(DepotBox, "a client that was passed while paused gets its responses from the checkpoint") {
  auto depot = open();
  depot.call<&Depot::mark>();
  for (int i = 0; i < 1000; ++i) depot.call<&Depot::add>(1);
  Child paused([] {
    signal_in_method = SIGSTOP;  // with its batch in the log, and most of the way to it ahead
    Batch<Depot> batch;
    const auto added = batch.add<&Depot::add>(7);
    const auto refused = batch.add<&Depot::add>(-9999);
    const auto seen = batch.add<&Depot::sum>();
    auto own = open();
    own.call(batch);
    expect(batch.get(added) == 1007 && batch.get(seen) == 1007);
    expect(error_of([&] { batch.get(refused); }) == Errc::rejected);
    expect(own.call<&Depot::sum>() == 101'007);
  });
  REQUIRE(stops(paused));
  REQUIRE(depot.position() == 1002);
  for (int i = 0; i < 100'000; ++i) depot.call<&Depot::add>(1);
  box.ok({"checkpoint", "d"});
  CHECK(box.stat("d").passed > 0);
  CHECK(contains(box.cli({"dump", "d", "--from", "1001"}).err, "entries 1001 to"));
  paused.resume();
  CHECK(paused.wait() == 0);
}

TEST_CASE_FIXTURE(DepotBox, "a read-only handle is mapped read-only, takes no slot and refuses writes") {
  open().call<&Depot::add>(3);
  const std::string segment = box.segment_path("d");
  auto reader = open(Access::read_only);
  CHECK(reader.call<&Depot::sum>() == 3);
  CHECK(!reader.wait_for_change(1, 10ms));
  CHECK(box.stat("d").clients.empty());

  std::istringstream maps(read_file("/proc/self/maps"));
  int mappings = 0;
  for (std::string line; std::getline(maps, line);) {
    if (!line.ends_with(segment)) continue;
    CHECK(contains(line, " r--s "));
    ++mappings;
  }
  CHECK(mappings == 1);

  Batch<Depot> batch;
  CHECK(error_of([&] { reader.call<&Depot::add>(1); }) == Errc::read_only);
  CHECK(error_of([&] { reader.post<&Depot::add>(1); }) == Errc::read_only);
  CHECK(error_of([&] { reader.call(batch); }) == Errc::read_only);
  CHECK(error_of([] { Shared<Depot>{"absent", {.access = Access::read_only}}; }) == Errc::not_found);

  auto writer = open();
  for (int i = 0; i < 50'000; ++i) writer.call<&Depot::add>(1);
  box.ok({"checkpoint", "d"});
  CHECK(reader.call<&Depot::sum>() == 50'003);
}

TEST_CASE_FIXTURE(DepotBox, "threads share one handle and one slot, and a sleeper holds none of them up") {
  auto depot = open(Access::threads);
  bool woken = false;
  std::jthread sleeper([&] { woken = depot.wait_for_change(7999, 60s); });
  std::vector<std::int64_t> responses(8000);
  std::vector<std::jthread> threads;
  for (std::size_t first = 0; first < responses.size(); first += 2000) {
    threads.emplace_back([&, first] {
      for (std::size_t i = first; i < first + 2000; ++i) responses[i] = depot.call<&Depot::add>(1);
    });
  }
  threads.clear();
  sleeper.join();
  CHECK(woken);
  CHECK(std::set(responses.begin(), responses.end()).size() == 8000);
  CHECK(depot.call<&Depot::sum>() == 8000);
  CHECK(box.stat("d").clients.size() == 1);
}

TEST_CASE_FIXTURE(DepotBox, "a remote handle's calls take effect once across killed keepers") {
  auto depot = open(Access::remote);
  CHECK(error_of([&] { depot.read([](const Depot&) {}); }) == Errc::invalid_argument);
  const auto done = make_shared_across_forks<std::atomic<bool>>();
  Child caller([&] {
    for (std::int64_t sum = 1; !*done; ++sum) {
      expect(depot.call<&Depot::add>(1) == sum && depot.call<&Depot::sum>() == sum);
    }
  });
  for (int i = 0; i < 3; ++i) {
    const std::int64_t before = depot.call<&Depot::sum>();
    REQUIRE(eventually([&] { return depot.call<&Depot::sum>() > before + 20; }));
    const pid_t keeper = box.keeper_pid("d");
    kill(keeper, SIGKILL);
    REQUIRE(eventually([&] { return box.keeper_pid("d") != keeper; }));
  }
  *done = true;
  CHECK(caller.wait() == 0);
}

TEST_CASE_FIXTURE(DepotBox, "without a keeper, a remote write says that its outcome is unknown") {
  box.stop_daemon();
  Shared<Depot> depot{"d", {.access = Access::remote, .timeout = 1ms}};
  CHECK(error_of([&] { depot.call<&Depot::add>(1); }) == Errc::outcome_unknown);
  CHECK(open().call<&Depot::sum>() == 1);
}

TEST_CASE("one call of the command line does not load a large state") {
  Sandbox box;
  Kv kv{"kv", {.settings = {.log_size = 4 << 20, .durability = Durability::async, .retain = 0}}};
  for (int i = 0; i < 100; ++i) kv.put(std::to_string(i), std::string(200'000, 'x'));
  box.ok({"checkpoint", "kv"});

  // With the end of the checkpoint cut off, only the keeper can know the state.
  const std::string checkpoint = box.history_dir("kv") + "/checkpoint";
  REQUIRE(truncate(checkpoint.c_str(), 18 << 20) == 0);
  CHECK(error_of([] { Kv{"kv", {.access = Access::replica}}.size(); }) == Errc::damaged);
  CHECK(box.ok({"call", "kv", "incr", "n"}) == "1");
  CHECK(box.ok({"call", "kv", "size"}) == "101");
}
