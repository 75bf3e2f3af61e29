// The memory of a kv: its byte limit, what comes back to the system, and shared memory that is full.
#include <doctest/doctest.h>
#include <unistd.h>

#include "tests/hazards/host_support.hpp"
#include "tests/support/skip.hpp"
#include "tests/table/table_support.hpp"

using namespace unilog;
using namespace unilog::test;

TEST_SUITE_BEGIN("memory");

namespace {

constexpr std::uint64_t kMiB = 1 << 20;

// After this the keeper evicts no more.
void await_limit(const TableBox& box) {
  const std::uint64_t limit = box.stat("kv").manifest.max_bytes;
  REQUIRE(eventually([&] {
    const std::uint64_t tail = box.stat("kv").tail;
    for (int i = 0; i < 2; ++i) box.ok({"checkpoint", "kv"});
    return box.table().state_bytes <= limit && box.stat("kv").tail == tail;
  }));
}

// Writes new keys until one is refused, and returns how many were not.
int fill_until_refused(Kv& kv, std::size_t size, std::string& message) {
  for (int count = 0; count < 100'000; ++count) {
    message = message_of(Errc::log_full, [&] { kv.put(cat("k", count), value_of(count, size)); });
    if (message != "(success)") return count;
  }
  return -1;
}

}  // namespace

TEST_CASE("processes that overfill a cache agree on what is left, and the limit holds") {
  const TableBox box({"--max-bytes", "2M"});
  Kv follower{"kv", kReplica};
  const auto write = [](const char* prefix, const Options& options, int count, std::size_t size) {
    return Child([=] {
      Kv kv{"kv", options};
      fill(kv, prefix, count, size);
      count_filled(kv, prefix, count, size);
    });
  };
  Child writers[] = {write("a", kShared, 20'000, 100), write("b", kReplica, 5000, 1000),
                     write("c", {}, 300, 30'000)};
  box.kill_keeper();
  while (writers[0].running()) follower.size();
  for (Child& writer : writers) CHECK(writer.wait() == 0);
  await_limit(box);

  const cli::TableSurvey table = box.table();
  CHECK(table.state_bytes > 3 * kMiB / 2);
  CHECK(table.items + table.evicted == 25'300);
  const std::vector<std::string> keys = follower.keys();
  CHECK(keys.size() == table.items);
  for (const Access access : {Access::shared, Access::replica, Access::read_only, Access::remote})
    CHECK(Child([&] { expect(Kv{"kv", {.access = access}}.keys() == keys); }).wait() == 0);
  CHECK(eventually([&] { return box.bytes_in(".table") < 3 * kMiB && box.bytes_in(".pool") < 4 * kMiB; }));
  box.ok({"verify", "kv"});
}

TEST_CASE("keys that are read survive a scan of many times the limit") {
  for (const Options& options : {kShared, kReplica}) {
    const TableBox box({"--max-bytes", "1M"});
    Kv kv{"kv", options};
    fill(kv, "hot", 100, 500);
    for (int i = 0; i < 3; ++i) REQUIRE(count_filled(kv, "hot", 100, 500) == 100);
    for (int part = 0; part < 4; ++part) {
      fill(kv, cat("scan", part, "-"), 3000, 500);
      count_filled(kv, "hot", 100, 500);
    }
    await_limit(box);
    CHECK(box.table().evicted > 10'000);
    CHECK(count_filled(kv, "hot", 100, 500) >= 95);
  }
}

TEST_CASE("an item that can never fit is refused, and evicts nothing") {
  const TableBox box({"--max-bytes", "16K"});
  const std::string value(20'000, 'v');
  for (const Options& options : {kShared, kReplica, Options{.access = Access::remote}}) {
    Kv kv{"kv", options};
    kv.put("k", "small");
    const std::uint64_t position = kv.position();
    Batch<Kv::State> batch;
    batch.add<&Kv::State::del>("k");
    batch.add<&Kv::State::put>("other", value);
    CHECK(contains(message_of(Errc::too_large, [&] { kv.put("k", value); }), "--max-bytes"));
    CHECK(error_of([&] { kv.put("k", value, 1h); }) == Errc::too_large);
    CHECK(error_of([&] { kv.put_if_absent(value, "v"); }) == Errc::too_large);
    CHECK(error_of([&] { kv.cas("k", "small", value); }) == Errc::too_large);
    CHECK(error_of([&] { kv.call(batch); }) == Errc::too_large);
    CHECK(kv.position() == position);
    CHECK(kv.get("k") == "small");
  }
}

TEST_CASE("nothing is evicted until there is a limit") {
  const TableBox box;
  Kv kv{"kv"};
  fill(kv, "k", 10'000, 1000);
  CHECK(count_filled(kv, "k", 10'000, 1000) == 10'000);
  CHECK(box.table().evicted == 0);

  box.ok({"set", "kv", "--max-bytes", "1M"});
  await_limit(box);
  const int left = count_filled(kv, "k", 10'000, 1000);
  CHECK(left > 500);
  CHECK(left < 1000);

  box.ok({"set", "kv", "--max-bytes", "none"});
  fill(kv, "more", 3000, 1000);
  box.ok({"checkpoint", "kv"});
  CHECK(kv.size() == left + 3000);
}

TEST_CASE("memory comes back after del, expiry and clear") {
  constexpr int kKeys = 20'000;
  const std::vector<std::string> options{"--log-size", "4M"};
  const TableBox boxes[] = {TableBox(options), TableBox(options), TableBox(options)};
  std::vector<Kv> handles;
  for (const TableBox& box : boxes) {
    Kv& kv = handles.emplace_back("kv", Options{.dir = box.dir()});
    fill(kv, "k", kKeys, 1000);
    fill(kv, "large", 200, 100'000);
    REQUIRE(count_filled(kv, "k", kKeys, 1000) == kKeys);
    CHECK(box.memory() > 36 * kMiB);
  }
  // The few keys that stay are spread over the whole table.
  for (const std::string& key : handles[0].keys()) {
    if (key.starts_with('k') && key.ends_with("00")) continue;
    handles[0].del(key);
    handles[1].expire(key, 1ms);
  }
  handles[2].clear();
  for (const TableBox& box : boxes) {
    eventually([&] { return box.memory() < 4 * kMiB; });
    INFO("way ", &box - boxes, ", of which the table has ", box.table().table_bytes);
    CHECK(box.memory() < 4 * kMiB);
  }
  for (int way = 0; way < 3; ++way)
    CHECK(count_filled(handles[way], "k", kKeys, 1000) == (way < 2 ? 199 : 0));
}

TEST_CASE("memory does not creep while the sizes of values drift") {
  const TableBox box({"--log-size", "4M"});
  Kv kv{"kv", kShared};
  int generation = 0;
  for (std::size_t size = 400; size < 100'000; size += size / 3, ++generation) {
    // One key in 50 outlives its generation, so no block empties by itself.
    const int count = static_cast<int>(4 * kMiB / size);
    const std::string prefix = cat(generation, "-");
    fill(kv, prefix, count, size);
    Batch<Kv::State> batch;
    for (int i = 0; i < count; ++i) {
      if (i % 50 != 0) batch.add<&Kv::State::del>(prefix + std::to_string(i));
    }
    kv.post(batch);
  }
  CHECK(eventually([&] { return box.bytes_in(".table") < 2 * box.table().state_bytes; }));
  // The pool also holds the large values of the retained history.
  CHECK(eventually([&] { return box.bytes_in(".pool") < box.table().state_bytes + 8 * kMiB; }));
  CHECK(count_filled(kv, "0-", 10'000, 400) == 200);
}

TEST_CASE("an idle object with one key is small, whatever its limit") {
  for (const char* limit : {"none", "4G"}) {
    const TableBox box({"--log-size", "64M", "--max-bytes", limit});
    Kv kv{"kv"};
    kv.put("key", "value");
    box.ok({"checkpoint", "kv"});
    CHECK(kv.get("key") == "value");
    CHECK(box.table().table_bytes < kMiB / 2);
  }
}

TEST_CASE(
    "a table that fills shared memory refuses writes with no effect, and takes them again after deletes") {
  const PrivateSharedMemory memory("24m");
  if (!memory) {
    SKIP("mount namespaces are not permitted");
    return;
  }
  std::size_t size = 0;
  SUBCASE("small values") { size = 1000; }
  SUBCASE("large values") { size = 50'000; }
  TableBox box;
  Kv kv{"kv", {.access = Access::shared, .timeout = 10s}};
  std::string message;
  const int count = fill_until_refused(kv, size, message);
  INFO(message, "\n", box.daemon_log());
  CHECK(count * size > 12 * kMiB);
  CHECK(contains(message, "shared memory is nearly full"));
  CHECK(contains(message, "--shm-size"));
  CHECK(!kv.try_put("other", "v"));
  CHECK(contains(box.stat("kv").error, "nearly full"));
  CHECK(contains(box.cli({"doctor"}).out, "'kv' refuses writes"));

  const Kv idle{"kv", {.access = Access::read_only}};  // for whose sake memory goes back later
  box.kill_keeper();
  for (const Options& options : {kShared, kReplica}) {
    Kv reader{"kv", options};
    CHECK(count_filled(reader, "k", count + 1, size) == count);
  }
  for (int i = count / 2; i < count; ++i) REQUIRE(kv.del(cat("k", i)));
  CHECK(eventually([&] { return box.table().table_bytes < 16 * kMiB && !box.table().crowded; }));
  fill(kv, "again", count / 8, size);
  CHECK(count_filled(kv, "k", count, size) == count / 2);
  CHECK(count_filled(kv, "again", count, size) == count / 8);
}

TEST_CASE(
    "shared memory that another program fills gives an error and no SIGBUS, and work resumes with room") {
  const PrivateSharedMemory memory("16m");
  if (!memory) {
    SKIP("mount namespaces are not permitted");
    return;
  }
  TableBox box({"--max-bytes", "8M"});
  Kv kv{"kv", {.access = Access::shared, .timeout = 300ms}};
  Kv patient{"kv", kShared};
  fill(patient, "old", 1000, 1000);
  REQUIRE(box.checkpoint_stands_in());
  REQUIRE(run({"dd", "if=/dev/zero", "of=/dev/shm/filler", "bs=4096", "count=4096"}).status == 1);

  std::string message;
  const int count = fill_until_refused(kv, 1000, message);
  INFO(message, "\n", box.daemon_log());
  CHECK(contains(message, "shared memory"));
  const auto all_there = [&] {
    for (const Access access : {Access::shared, Access::replica, Access::read_only}) {
      Kv reader{"kv", {.access = access}};
      CHECK(count_filled(reader, "old", 1000, 1000) == 1000);
      CHECK(count_filled(reader, "k", count + 1, 1000) == count);
    }
  };
  all_there();
  box.kill_daemon();
  box.start_daemon();
  all_there();

  unlink("/dev/shm/filler");
  box.ok({"checkpoint", "kv"});
  CHECK(eventually([&] { return box.stat("kv").error.empty(); }));
  fill(patient, "more", 2000, 1000);
  all_there();
  CHECK(!contains(box.daemon_log(), "Bus error"));
}

TEST_CASE("a durable table leaves shared memory that is too small for it, and comes back") {
  const PrivateSharedMemory memory("16m");
  if (!memory) {
    SKIP("mount namespaces are not permitted");
    return;
  }
  const TableBox box({"--durability", "async"});
  Kv kv{"kv"};
  Kv shared{"kv", kShared};
  CHECK(shared.size() == 0);
  fill(kv, "k", 20'000, 1000);
  box.ok({"checkpoint", "kv"});
  CHECK(!box.table().shared);
  CHECK(box.table().items == 20'000);
  CHECK(contains(box.cli({"doctor"}).out, "'kv' has no shared copy"));
  CHECK(contains(message_of(Errc::failed, [] { Kv{"kv", kShared}; }), "--shm-size"));
  for (Kv* handle : {&kv, &shared}) CHECK(count_filled(*handle, "k", 20'000, 1000) == 20'000);

  kv.clear();
  fill(kv, "k", 100, 1000);
  CHECK(eventually([&] { return box.table().shared; }));
  for (Kv* handle : {&kv, &shared}) CHECK(count_filled(*handle, "k", 200, 1000) == 100);
  CHECK(Kv{"kv", kShared}.size() == 100);
}
