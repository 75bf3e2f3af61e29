// Large values, which are written once into the pool that the log and the table refer to.
#include <doctest/doctest.h>
#include <sys/stat.h>
#include <unistd.h>

#include <atomic>
#include <unilog/subscriber.hpp>

#include "libclient/core/attach/attachment.hpp"
#include "tests/hazards/host_support.hpp"
#include "tests/support/skip.hpp"
#include "tests/table/table_support.hpp"

using namespace unilog;
using namespace unilog::test;

TEST_SUITE_BEGIN("pool");

namespace {

constexpr std::uint64_t kMiB = 1 << 20;
constexpr int kValues = 100;
constexpr std::size_t kLarge = 60'000;

// Its pool is open, and holds the values of the keys "k0" to "k99".
struct PooledTable : TableBox {
  explicit PooledTable(const std::string& durability = "memory")
      : TableBox({"--durability", durability, "--log-size", "8M", "--retain", "16M"}) {
    Kv kv{"kv", kShared};
    for (int i = 0; i < 20; ++i) kv.put("first", value_of(i, kLarge));
    kv.del("first");
    REQUIRE(eventually([&] { return attach().object().log.header().pool.load() == shm::kPoolOpen; }));
    first = kv.position();
    fill(kv, "k", kValues, kLarge);
  }

  detail::Attachment attach(
      detail::Attachment::Purpose purpose = detail::Attachment::Purpose::inspector) const {
    return {detail::InstanceDirectory(dir()), "kv", purpose};
  }

  std::uint64_t pool_bytes() const { return bytes_in(detail::kPoolSuffix); }

  std::uint64_t first = 0;  // the position of "k0"
};

void check_values(const std::string& prefix = "k", const std::string& name = "kv") {
  for (const Access access : {Access::shared, Access::replica, Access::read_only}) {
    Kv kv{name, {.access = access}};
    CHECK(count_filled(kv, prefix, kValues, kLarge) == kValues);
  }
}

}  // namespace

TEST_CASE("large values are held once, and every kind of reader gets them") {
  for (const std::string durability : {"memory", "async", "sync"}) {
    INFO(durability);
    const PooledTable box(durability);
    check_values();
    Kv remote{"kv", {.access = Access::remote}};
    CHECK(count_filled(remote, "k", 3, kLarge) == 3);
    box.ok({"checkpoint", "kv"});
    check_values();

    CHECK(box.pool_bytes() > kValues * kLarge / 4 * 3);
    CHECK(box.bytes_in(detail::kTableSuffix) < kValues * kLarge / 2);
    CHECK(box.table().table_bytes > kValues * kLarge);

    Subscriber<Kv::State> subscriber{"kv", box.first};
    for (int i = 0; i < kValues; ++i) {
      const auto put = subscriber.next(30s).value().calls[0].arguments<&Kv::State::put>();
      REQUIRE(std::get<1>(put.value()) == value_of(i, kLarge));
    }
    CHECK(contains(box.ok({"dump", "kv"}), "k99"));
    box.ok({"verify", "kv"});
  }
}

TEST_CASE_FIXTURE(PooledTable, "calls with a response work on pooled values, with the keeper or without") {
  std::optional<KeeperPause> pause;
  SUBCASE("running") {}
  SUBCASE("paused") { pause.emplace(*this); }
  const std::string value = value_of(1000, kLarge);
  int number = 0;
  for (const Options& options : {kShared, kReplica}) {
    Kv kv{"kv", options};
    const std::string key = cat("k", ++number);
    CHECK(!kv.put_if_absent(key, value));
    CHECK(!kv.cas(key, value, "other"));
    CHECK(kv.cas(key, value_of(number, kLarge), value));
    CHECK(kv.expire(key, 1h));
    CHECK(kv.get(key) == value);
    Batch<Kv::State> batch;
    const auto before = batch.add<&Kv::State::get>(key);
    batch.add<&Kv::State::put>(key, value_of(number, kLarge));
    batch.add<&Kv::State::put>(value, "a long key");
    kv.call(batch);
    CHECK(batch.get(before) == value);
    CHECK(kv.del(value));
  }
  pause.reset();
  ok({"checkpoint", "kv"});
  check_values();
}

TEST_CASE_FIXTURE(PooledTable, "a view of a large value can be put, also just after the object has moved") {
  for (const Options& options : {kShared, kReplica}) {
    Kv kv{"kv", options};
    for (const bool moves : {false, true}) {
      const std::string_view value = kv.view("k7").value();
      if (moves) ok({"set", "kv", "--log-size", options.access == Access::shared ? "12M" : "8M"});
      kv.put("copy", value);
      CHECK(Kv{"kv"}.get("copy") == value_of(7, kLarge));
      REQUIRE(kv.del("copy"));
    }
  }
}

TEST_CASE("pooled values outlast their keeper, and are written while there is none") {
  for (const std::string durability : {"memory", "async"}) {
    INFO(durability);
    PooledTable box(durability);
    Kv kv{"kv", kShared};
    box.kill_keeper();
    check_values();
    box.ok({"checkpoint", "kv"});
    box.kill_daemon();
    fill(kv, "meanwhile", kValues, kLarge);
    check_values("meanwhile");
    box.start_daemon();
    for (int round = 0; round < 3; ++round) fill(kv, "k", kValues, kLarge);
    box.kill_keeper();
    check_values();
    check_values("meanwhile");
    box.ok({"verify", "kv"});
    INFO(box.daemon_log());
    CHECK(!contains(box.daemon_log(), "making a new shared table"));
  }
}

TEST_CASE("a durable object gets its pooled values from the disk when shared memory is lost") {
  for (const std::string durability : {"async", "sync"}) {
    INFO(durability);
    PooledTable box(durability);
    if (durability == "async") Kv{"kv"}.flush();
    box.kill_daemon();
    const std::string segment = box.segment_path("kv");
    for (const std::string& suffix : {{}, detail::kTableSuffix, detail::kBoardSuffix, detail::kPoolSuffix})
      REQUIRE(unlink((segment + suffix).c_str()) == 0);
    box.start_daemon();
    check_values();
    box.ok({"verify", "kv"});
  }
}

TEST_CASE_FIXTURE(PooledTable, "a keeper whose pool is removed moves the object, with all its values") {
  Kv kv{"kv", kShared};
  const std::string segment = segment_path("kv");
  REQUIRE(unlink((segment + detail::kPoolSuffix).c_str()) == 0);
  REQUIRE(eventually([&] { return access(segment.c_str(), F_OK) != 0; }));
  CHECK(count_filled(kv, "k", kValues, kLarge) == kValues);
  check_values();
  fill(kv, "more", kValues, kLarge);
  check_values("more");
  ok({"verify", "kv"});
}

TEST_CASE_FIXTURE(PooledTable, "backup, set and repair carry pooled values over, and leave no pool behind") {
  std::vector<std::string> job;
  SUBCASE("set") { job = {"set", "kv", "--log-size", "16M"}; }
  SUBCASE("set on disk") { job = {"set", "kv", "--durability", "async"}; }
  SUBCASE("repair") { job = {"repair", "kv", "--apply", "--force"}; }
  Kv kv{"kv", kShared};
  REQUIRE(checkpoint_stands_in());
  fill(kv, "later", kValues, kLarge);
  const std::string pool = segment_path("kv") + detail::kPoolSuffix;
  ok({"backup", "kv", scratch("backup")});
  ok(job);
  CHECK(eventually([&] { return access(pool.c_str(), F_OK) != 0; }));
  ok({"restore", scratch("backup"), "copy"});
  for (const char* name : {"kv", "copy"}) {
    check_values("k", name);
    check_values("later", name);
    ok({"verify", name});
  }
}

TEST_CASE_FIXTURE(PooledTable, "jobs and readers see whole values while writers are killed among them") {
  const auto writes = make_shared_across_forks<std::atomic<int>>();
  const auto write = [&] {
    for (Kv kv{"kv", kShared};; ++*writes)
      kv.put(cat("k", *writes % kValues), value_of(*writes % kValues, kLarge));
  };
  Kv follower{"kv", kReplica};
  for (int round = 0; round < 4; ++round) {
    Child writer(write);
    REQUIRE(eventually([&, enough = *writes + 500] { return *writes > enough; }));
    CHECK(count_filled(follower, "k", kValues, kLarge) == kValues);
    check_values();
    round % 2 == 0 ? ok({"verify", "kv"}) : ok({"backup", "kv", scratch(cat("backup", round))});
    if (round == 1) kill_keeper();
    CHECK(writer.running());
    writer.kill();
  }
  ok({"restore", scratch("backup3"), "copy"});
  check_values("k", "copy");
  CHECK(eventually([&] { return pool_bytes() < 48 * kMiB; }));
}

TEST_CASE_FIXTURE(PooledTable, "what a dead writer held of the pool comes back, and a paused one keeps it") {
  const auto held = make_shared_across_forks<std::atomic<std::int64_t>>();
  const std::string bytes = value_of(1, kMiB / 4);
  Child holder([&] {
    const detail::Attachment writer = attach(detail::Attachment::Purpose::writer);
    std::optional<shm::Reference> reference;
    expect(eventually(
        [&] { return (reference = writer.object().pool->put(*writer.seat(), bytes)).has_value(); }));
    *held = reference->extent + 1;
    for (;;) pause();
  });
  REQUIRE(eventually([&] { return *held != 0; }));
  const detail::Attachment view = attach();
  REQUIRE(view.object().pool->exists());
  const auto owner = [&] { return view.object().pool->header().extent[*held - 1].owner.load(); };
  const std::uint64_t holding = owner();
  kill_keeper();
  ok({"checkpoint", "kv"});
  CHECK(owner() == holding);

  holder.kill();
  CHECK(eventually([&] { return owner() == shm::Extent::kBare; }));
  check_values();
}

TEST_CASE("a process that gave up its rights before there was a pool reads what is in it") {
  if (!can_become_others()) {
    SKIP("it needs root");
    return;
  }
  const TableBox box({"--log-size", "16M"});
  const auto stage = make_shared_across_forks<std::atomic<int>>();
  Child server([&] {
    Kv handles[] = {Kv{"kv", kShared}, Kv{"kv", kReplica}};
    for (Kv& kv : handles) kv.size();
    become(60001, 60001);
    *stage = 1;
    expect(eventually([&] { return *stage == 2; }));
    for (Kv& kv : handles) expect(count_filled(kv, "k", 10, kLarge) == 10);
  });
  REQUIRE(eventually([&] { return *stage == 1; }));
  Kv kv{"kv", kShared};
  fill(kv, "first", 40, kLarge);
  const detail::Attachment view(detail::InstanceDirectory(box.dir()), "kv",
                                detail::Attachment::Purpose::inspector);
  REQUIRE(eventually([&] { return view.object().log.header().pool.load() == shm::kPoolOpen; }));
  fill(kv, "k", 10, kLarge);
  *stage = 2;
  CHECK(server.wait() == 0);
}

TEST_CASE("a pool that fills shared memory refuses writes, and gives it all back after clear") {
  const PrivateSharedMemory memory("96m");
  if (!memory) {
    SKIP("mount namespaces are not permitted");
    return;
  }
  const TableBox box({"--log-size", "24M"});
  Kv kv{"kv", {.access = Access::shared, .timeout = 10s}};
  int count = 0;
  const std::string message = message_of(Errc::log_full, [&] {
    for (;; ++count) kv.put(cat("k", count), value_of(count, kLarge));
  });
  INFO(message, "\n", box.daemon_log());
  CHECK(contains(message, "shared memory is nearly full"));
  CHECK(count * kLarge > 48 * kMiB);
  CHECK(count_filled(kv, "k", count + 1, kLarge) == count);
  kv.clear();
  CHECK(eventually([&] { return box.table().table_bytes < 16 * kMiB && !box.table().crowded; }));
  fill(kv, "k", kValues, kLarge);
  check_values();
}

TEST_CASE("the pool's memory comes back after del and clear") {
  const std::vector<std::string> options{"--log-size", "8M"};
  const TableBox boxes[] = {TableBox(options), TableBox({"--log-size", "8M", "--durability", "async"})};
  for (const TableBox& box : boxes) {
    Kv kv{"kv", {.dir = box.dir(), .access = Access::shared}};
    for (int round = 0; round < 3; ++round) fill(kv, "k", 4 * kValues, kLarge);
    CHECK(box.table().table_bytes > 4 * kValues * kLarge);
    for (int i = 0; &box == boxes && i < 4 * kValues; ++i) REQUIRE(kv.del(cat("k", i)));
    if (&box != boxes) kv.clear();
  }
  for (const TableBox& box : boxes) {
    eventually([&] { return box.table().table_bytes < 2 * kMiB; });
    INFO("way ", &box - boxes);
    CHECK(box.table().table_bytes < 2 * kMiB);
  }
}
