// The shared table while its keeper is paused, killed or gone, and the jobs that meet a stand-in checkpoint.
#include <doctest/doctest.h>
#include <unistd.h>

#include <atomic>
#include <cstring>
#include <random>

#include "tests/table/table_support.hpp"

using namespace unilog;
using namespace unilog::test;

TEST_SUITE_BEGIN("keeper");

namespace {

using State = Kv::State;

constexpr int kKeys = 1000;
constexpr std::size_t kSize = 1000;

// Its table is larger than its log, and the last writes are newer than its checkpoint.
struct LargeTable : TableBox {
  explicit LargeTable(const std::string& durability = "memory") : TableBox({"--durability", durability}) {
    Kv kv{"kv", kShared};
    Batch<State> batch;
    for (int i = 0; i < kKeys; ++i) {
      batch.add<&State::put>(cat("k", i), value_of(i, kSize));
      if (i % 20 == 19) kv.post(std::exchange(batch, {}));
    }
    kv.put("ends", "v", 1h);
    REQUIRE(checkpoint_stands_in() == (durability == "memory"));
    kv.del("k0");
    kv.incr("n");
  }
};

void check_whole(Kv& kv) {
  CHECK(count_filled(kv, "k", kKeys, kSize) == kKeys - 1);
  CHECK(kv.size() == kKeys + 1);
  CHECK(kv.get("n") == "1");
  CHECK(kv.ttl("ends").has_value());
}

void check_whole(const std::string& name = "kv") {
  for (const Options& options : {kShared, kReplica, Options{}}) {
    Kv kv{name, options};
    check_whole(kv);
  }
}

struct Load {
  static constexpr int kWriters = 2;
  static constexpr int kPlaces = 200;  // the keys of each writer

  std::atomic<bool> stop = false;
  std::atomic<std::int64_t> writes[kWriters] = {};
  std::atomic<std::int64_t> reads = 0;

  static std::string key(int writer, std::int64_t write) { return cat(writer, "-", write % kPlaces); }
  static std::string value(std::int64_t write) {
    return value_of(write, write * 7919 % (write % 16 == 0 ? 40'000 : 3000));
  }

  // Each batch stores a value and counts it, so one state says what every key must hold.
  void write(int writer, const Options& options) {
    Kv kv{"kv", options};
    for (std::int64_t write = 1; !stop; ++write) {
      Batch<State> batch;
      batch.add<&State::put>(key(writer, write), value(write));
      const auto count = batch.add<&State::incr>(cat("count-", writer), 1);
      kv.call(batch);
      expect(batch.get(count) == write, "a write was lost or repeated");
      writes[writer] = write;
    }
  }

  void read(Kv& kv) {
    for (int writer = 0; writer < kWriters; ++writer) {
      const std::int64_t returned = writes[writer];
      kv.read([&](const State& state) {
        const std::int64_t count = std::stoll(std::string(state.get(cat("count-", writer)).value_or("0")));
        expect(count >= returned, "a read is stale");
        for (std::int64_t write = count; write > 0 && write > count - kPlaces; --write)
          expect(state.get(key(writer, write)) == value(write), "a value is not the last one written");
      });
    }
    expect(count_filled(kv, "k", kKeys, kSize) == kKeys - 1, "a key was lost");
    ++reads;
  }
};

}  // namespace

TEST_CASE_FIXTURE(LargeTable,
                  "clients open, read and write while the keeper is paused or the daemon is down") {
  std::optional<KeeperPause> pause;
  SUBCASE("paused") { pause.emplace(*this); }
  SUBCASE("killed") { kill_daemon(); }
  SUBCASE("stopped") { CHECK(stop_daemon() == 0); }
  check_whole();
  std::int64_t count = 0;
  for (const Options& options : {kShared, kReplica, Options{}}) {
    Kv kv{"kv", options};
    for (int i = 0; i < 500; ++i) REQUIRE(kv.incr("more") == ++count);
    CHECK(Kv{"kv", {.access = Access::read_only}}.get("more") == cat(count));
    CHECK(table().items == kKeys + 2);
  }
  Kv kv{"kv", kShared};
  CHECK(kv.del("more"));

  pause ? pause.reset() : start_daemon();
  CHECK(checkpoint_stands_in());
  check_whole(kv);
  check_whole();
}

TEST_CASE_FIXTURE(LargeTable, "a clear that the keeper has not seen hides the table") {
  kill_daemon();
  Kv kv{"kv", kShared};
  kv.clear();
  CHECK(kv.put_if_absent("k1", "new"));
  for (const bool restarted : {false, true}) {
    if (restarted) {
      start_daemon();
      ok({"checkpoint", "kv"});
    }
    for (const Options& options : {kShared, kReplica})
      CHECK(Kv{"kv", options}.keys() == std::vector<std::string>{"k1"});
    CHECK(!kv.get("k2"));
    CHECK(table().items == 1);
  }
}

TEST_CASE("keepers that are killed under load take the table over, with nothing lost or torn") {
  std::mt19937_64 random(seed());
  for (const std::string durability : {"memory", "async", "sync"}) {
    INFO(durability);
    LargeTable box(durability);
    const auto load = make_shared_across_forks<Load>();
    const auto read = [&](Access access) {
      for (Kv kv{"kv", {.access = access}}; !load->stop;) load->read(kv);
    };
    Child clients[] = {Child([&] { load->write(0, kShared); }), Child([&] { load->write(1, {}); }),
                       Child([&] { read(Access::shared); }), Child([&] { read(Access::read_only); })};
    for (int kill = 0; kill < (durability == "memory" ? 6 : 2); ++kill) {
      const std::int64_t writes = load->writes[0] + static_cast<std::int64_t>(50 + random() % 300);
      const std::int64_t reads = load->reads;
      REQUIRE(eventually([&] { return load->writes[0] > writes && load->reads > reads; }));
      if (kill % 2 == 0) {
        box.kill_keeper();
      } else {
        box.kill_daemon();
        box.start_daemon();
      }
    }
    load->stop = true;
    for (Child& client : clients) CHECK(client.wait() == 0);
    for (const Options& options : {kShared, kReplica}) {
      Kv kv{"kv", options};
      CHECK_NOTHROW(load->read(kv));
    }
    box.ok({"verify", "kv"});
    INFO(box.daemon_log());
    CHECK(!contains(box.daemon_log(), "making a new shared table"));
  }
}

TEST_CASE("a durable table comes back from the disk when shared memory is lost") {
  for (const std::string durability : {"async", "sync"}) {
    LargeTable box(durability);
    Kv{"kv"}.flush();
    box.kill_daemon();
    const std::string segment = box.segment_path("kv");
    for (const std::string& suffix : {std::string(), detail::kTableSuffix, detail::kBoardSuffix})
      REQUIRE(unlink((segment + suffix).c_str()) == 0);
    box.start_daemon();
    check_whole();
  }
}

TEST_CASE_FIXTURE(LargeTable, "backup, restore and verify read through a stand-in checkpoint") {
  bool down = false;
  SUBCASE("with the daemon") {}
  SUBCASE("without") { down = true; }
  if (down) kill_daemon();
  ok({"verify", "kv"});
  ok({"backup", "kv", scratch("backup")});
  Kv{"kv"}.clear();
  if (down) start_daemon();
  ok({"rm", "kv"});
  ok({"restore", scratch("backup")});
  ok({"restore", scratch("backup"), "durable", "--durability", "async"});
  for (const char* name : {"kv", "durable"}) {
    check_whole(name);
    ok({"verify", name});
  }
}

TEST_CASE_FIXTURE(LargeTable, "set keeps a table that a checkpoint stands for, and open handles follow") {
  Kv shared{"kv", kShared};
  Kv replica{"kv", kReplica};
  for (const auto& [option, value] : {std::pair{"--log-size", "2M"},
                                      {"--max-bytes", "16M"},
                                      {"--durability", "async"},
                                      {"--durability", "memory"}}) {
    INFO(option, " ", value);
    const std::string old_table = segment_path("kv") + detail::kTableSuffix;
    ok({"set", "kv", option, value});
    check_whole(shared);
    check_whole(replica);
    CHECK(checkpoint_stands_in() == (std::strcmp(value, "async") != 0));
    CHECK(table().shared);
    CHECK(eventually([&] { return access(old_table.c_str(), F_OK) != 0; }));
  }
  ok({"verify", "kv"});
}

TEST_CASE_FIXTURE(LargeTable, "a backup that is taken under load holds one state") {
  const auto load = make_shared_across_forks<Load>();
  Child writer([&] { load->write(0, kShared); });
  REQUIRE(eventually([&] { return load->writes[0] > 1000; }));
  const std::int64_t returned = load->writes[0];
  ok({"backup", "kv", scratch("backup")});
  ok({"verify", "kv"});
  load->stop = true;
  CHECK(writer.wait() == 0);

  ok({"restore", scratch("backup"), "copy"});
  load->writes[0] = returned;
  Kv copy{"copy"};
  CHECK_NOTHROW(load->read(copy));
}
