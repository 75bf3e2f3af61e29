// An object that is weaker than what was asked for is refused, and `unilog set` changes it.
#include <sys/stat.h>
#include <unilog/unilog.h>

#include <atomic>
#include <fstream>
#include <random>
#include <unilog/counter.hpp>
#include <unilog/kv.hpp>
#include <unilog/subscriber.hpp>
#include <unilog/watch.hpp>

#include "libclient/core/storage/blocks.hpp"
#include "libclient/core/storage/instance_directory.hpp"
#include "tests/storage/helpers.hpp"

namespace unilog::test {

TEST_SUITE_BEGIN("settings");

TEST_CASE("a weaker object is refused, and asking for nothing opens anything") {
  const Sandbox box;
  box.create("k", "kv", {"--mode", "0660", "--durability", "async", "--retain", "2M", "--max-clients", "7"});
  const Options sync{.settings = {.durability = Durability::sync}};
  CHECK(contains(
      message_of(Errc::settings_mismatch, [&] { Kv("k", sync); }),
      "has durability async, and sync was asked for; change it with 'unilog set k --durability sync'"));
  CHECK(error_of([&] { Subscriber<Kv::State>("k", {}, sync); }) == Errc::settings_mismatch);
  CHECK(error_of([&] { Watch("k", sync); }) == Errc::settings_mismatch);
  CHECK(contains(message_of(Errc::settings_mismatch, [] { Kv("k", {.settings = {.mode = 0640}}); }),
                 "has mode 0660, and 0640 was"));
  CHECK(error_of([] { Kv("k", {.settings = {.mode = 0666, .durability = Durability::async}}); }) == Errc{});
  CHECK(error_of([] { Kv("k", {.settings = {.mode = 600}}); }) == Errc::invalid_argument);

  const Settings has = Kv("k").settings();
  CHECK(std::tie(has.log_size, has.max_clients, has.mode, has.durability, has.retain) ==
        std::tuple{1U << 20, 7U, 0660U, Durability::async, 2U << 20});

  unilog_options options = UNILOG_OPTIONS_INIT;
  options.durability = UNILOG_DURABILITY_SYNC;
  unilog_handle* handle = nullptr;
  CHECK(unilog_open("k", "kv", &options, &handle) == UNILOG_SETTINGS_MISMATCH);
  REQUIRE(unilog_open("k", "kv", nullptr, &handle) == UNILOG_OK);
  CHECK(unilog_get_settings(handle, &options) == UNILOG_OK);
  CHECK(options.durability == UNILOG_DURABILITY_ASYNC);
  CHECK(options.mode == 0660);
  CHECK(unilog_get_settings(handle, nullptr) == UNILOG_INVALID_ARGUMENT);
  unilog_close(handle);
}

TEST_CASE("a limit is stored, changed and removed, and only the first open checks it") {
  Sandbox box;
  const auto version_of = [](const std::string& path) {
    std::ifstream file(path, std::ios::binary);
    return file.seekg(offsetof(detail::FileHeader, version)).get();
  };
  const std::string manifest = box.dir() + "/objects/k/manifest";
  const std::string backup = box.dir() + "/k.backup";
  const Options limited{.settings = {.log_size = 1 << 20, .max_bytes = 2 << 20}};
  Kv kv("k", limited);
  kv.put("a", "1");
  CHECK(kv.settings().max_bytes == 2 << 20);
  CHECK(Kv("k", {.settings = {.max_bytes = 1 << 20}}).settings().max_bytes == 2 << 20);
  CHECK(version_of(manifest) == 2);
  box.ok({"backup", "k", backup});
  CHECK(version_of(backup) == 2);
  box.ok({"restore", backup, "same"});
  box.ok({"restore", backup, "free", "--max-bytes", "none"});
  check_says(box, {"stat", "same", "--json"}, 0, R"("max_bytes":2097152)");
  check_says(box, {"stat", "free", "--json"}, 0, R"("max_bytes":null)");

  check_says(box, {"set", "k", "--retain", "3M"}, 0, "a limit of 2M");
  check_says(box, {"set", "k", "--max-bytes", "4K"}, 0, "a limit of 4K");
  box.ok({"set", "k", "--max-bytes", "none"});
  CHECK(kv.get("a") == "1");
  CHECK(!kv.settings().max_bytes);
  CHECK(contains(message_of(Errc::settings_mismatch, [&] { Kv("k", limited); }),
                 "'unilog set k --max-bytes 2M'"));
  CHECK(version_of(manifest) == 1);
  box.ok({"backup", "k", backup + "2"});
  CHECK(version_of(backup + "2") == 1);

  check_says(box, {"set", "k", "--max-bytes", "0"}, 2, "at least 4K");
  check_says(box, {"create", "small", "--type", "kv", "--max-bytes", "4095"}, 2, "at least 4K");
  check_says(box, {"create", "hits", "--type", "counter", "--max-bytes", "1M"}, 2, "only a kv");
}

TEST_CASE("C has the limit only in options that are long enough for it") {
  const Sandbox box;
  unilog_options options = UNILOG_OPTIONS_INIT;
  options.log_size = 1 << 20;
  options.max_bytes = 1 << 20;
  unilog_handle* handle = nullptr;
  REQUIRE(unilog_open("k", "kv", &options, &handle) == UNILOG_OK);
  options.max_bytes = 7;
  options.size = offsetof(unilog_options, max_bytes);
  CHECK(unilog_get_settings(handle, &options) == UNILOG_OK);
  CHECK(options.max_bytes == 7);
  unilog_close(handle);
  REQUIRE(unilog_open("k", "kv", &options, &handle) == UNILOG_OK);
  options.size = sizeof options;
  CHECK(unilog_get_settings(handle, &options) == UNILOG_OK);
  CHECK(options.max_bytes == 1 << 20);
  unilog_close(handle);
}

TEST_CASE("the kind of handle is named or left to the library, and only a kv is shared") {
  static_assert(AccessChoice{} == Access::replica && !AccessChoice{}.named());
  static_assert(AccessChoice{Access::replica}.named() && static_cast<int>(AccessChoice{Access::remote}) == 3);
  const Sandbox box;
  box.create("k", "kv");
  Kv("k", {.access = Access::shared}).put("a", "1");
  CHECK(Kv("k", {.access = Access::shared}).get("a") == "1");
  CHECK(contains(message_of(Errc::invalid_argument, [] { Counter("c", {.access = Access::shared}); }),
                 "only a kv"));

  const auto open = [](std::uint32_t flags) {
    unilog_options options = UNILOG_OPTIONS_INIT;
    options.flags = flags;
    unilog_handle* handle = nullptr;
    const int code = unilog_open("k", "kv", &options, &handle);
    unilog_close(handle);
    return code;
  };
  const std::uint32_t kinds[] = {UNILOG_OPEN_READ_ONLY, UNILOG_OPEN_REMOTE, UNILOG_OPEN_REPLICA,
                                 UNILOG_OPEN_SHARED};
  for (const std::uint32_t one : kinds) {
    for (const std::uint32_t other : kinds)
      CHECK(open(one | other) == (one == other ? UNILOG_OK : UNILOG_INVALID_ARGUMENT));
  }
}

TEST_CASE("the files of format version 2 open") {
  Sandbox box;
  const std::string golden = UNILOG_SOURCE_DIR "/tests/golden/v2";
  const detail::Manifest manifest = detail::InstanceDirectory(golden).first_manifest("kv");
  CHECK(std::tie(manifest.retain, manifest.max_bytes) == std::tuple{1U << 20, 2U << 20});
  box.ok({"restore", golden + "/kv.backup"});
  Kv kv("kv");
  CHECK(kv.settings().max_bytes == 2 << 20);
  CHECK(kv.get("ada") == "42");
}

TEST_CASE("set keeps the state and the history, and open handles follow") {
  Sandbox box;
  box.create("k", "kv", {"--mode", "0660"});
  Kv kv("k");
  kv.put("a", "1");
  box.ok({"checkpoint", "k"});
  kv.put("b", "2", 1h);
  const std::string history = box.ok({"dump", "k"});

  check_says(box, {"set", "k", "--durability", "sync", "--mode", "0600"}, 0,
             "k now has durability sync, mode 0600");
  check_says(box, {"set", "k", "--durability", "sync"}, 0, "already has");
  CHECK(box.ok({"dump", "k"}) == history);
  CHECK(kv.settings().durability == Durability::sync);
  CHECK(fs::status(box.segment_path("k")).permissions() == fs::perms{0600});
  Kv careful("k", {.settings = {.durability = Durability::sync}});
  careful.put("c", "3");
  CHECK(kv.ttl("b") > 59min);

  check_says(box, {"set", "k", "--durability", "async"}, 0, "durability async");
  CHECK(error_of([&] { careful.put("d", "4"); }) == Errc::settings_mismatch);
  CHECK(kv.size() == 3);

  check_says(box, {"set", "k"}, 2, "name a setting");
  check_says(box, {"set", "k", "--mode", "0777"}, 2, "a mode has only");
  check_says(box, {"set", "none", "--mode", "0600"}, 1, "there is no object");
}

TEST_CASE("set needs neither the daemon nor the type's code, and what it made durable outlasts a reboot") {
  Sandbox box{{"--plugin", kPlugin}};
  box.create("hits", "counter");
  box.create("books", "ledger");
  add_ones(box, "hits", 10);
  box.stop_daemon();
  check_says(box, {"set", "books", "--retain", "3M"}, 0, "3M retained");
  box.ok({"set", "hits", "--durability", "async"});
  lose_segment(box, "hits");
  box.start_daemon();
  CHECK(Counter("hits").get() == 10);
}

TEST_CASE("a handle waits for a set that runs without the daemon") {
  Sandbox box;
  box.create("hits", "counter");
  add_ones(box, "hits", 10);
  box.stop_daemon();
  const auto reads = make_shared_across_forks<std::atomic<int>>();
  Child reader([&] {
    for (Counter hits("hits"); hits.settings().max_clients != 15; ++*reads) expect(hits.get() == 10);
  });
  REQUIRE(eventually([&] { return *reads > 0; }));
  for (int clients = 10; clients <= 15; ++clients) box.ok({"set", "hits", "--max-clients", cat(clients)});
  CHECK(reader.wait() == 0);
}

TEST_CASE("set leaves a damaged object as it is") {
  Sandbox box;
  box.create("hits", "counter", {"--durability", "async"});
  add_ones(box, "hits", 10);
  box.ok({"checkpoint", "hits"});
  box.stop_daemon();
  flip_byte(box.history_dir("hits") + "/checkpoint", 80);
  check_says(box, {"set", "hits", "--durability", "sync"}, 1, "see 'unilog repair hits' first");
  CHECK(detail::InstanceDirectory().manifest("hits").durability == Durability::async);
}

TEST_CASE("no write is lost or repeated when set is killed at any moment") {
  Sandbox box;
  box.create("hits", "counter");
  struct Counts {
    std::atomic<std::int64_t> done, unknown;
    std::atomic<bool> stop;
  };
  const auto counts = make_shared_across_forks<Counts>();
  Child writer([&] {
    for (Counter hits("hits"); !counts->stop; usleep(100)) {
      const Errc error = error_of([&] { hits.add(1); });
      expect(error == Errc{} || error == Errc::outcome_unknown || error == Errc::no_daemon);
      counts->done += error == Errc{};
      counts->unknown += error == Errc::outcome_unknown;
    }
  });
  std::mt19937_64 random(seed());
  const char* const durabilities[] = {"async", "sync", "memory"};
  for (int round = 0; round < 24; ++round) {
    Child set([&] { box.cli({"set", "hits", "--durability", durabilities[round % 3]}); });
    if (round % 2 == 0) {
      usleep(random() % 40'000);
      box.kill_daemon();
      set.wait();
      box.start_daemon();
    }
    set.wait();
    const std::int64_t before = counts->done;
    REQUIRE(eventually([&] { return counts->done > before; }));
  }
  counts->stop = true;
  CHECK(writer.wait() == 0);
  const std::int64_t value = Counter("hits").get();
  CHECK(value >= counts->done);
  CHECK(value <= counts->done + counts->unknown);
  check_says(box, {"verify", "hits"}, 0, "hits: ok");
}

TEST_SUITE_END();

}  // namespace unilog::test
