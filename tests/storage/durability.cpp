// Durability with a real daemon, real kills and a real full filesystem.
#include <sched.h>
#include <sys/mount.h>

#include <atomic>
#include <csignal>
#include <fstream>
#include <unilog/counter.hpp>
#include <unilog/kv.hpp>

#include "tests/storage/helpers.hpp"
#include "tests/support/skip.hpp"

namespace unilog::test {

TEST_SUITE_BEGIN("durability");

TEST_CASE("sync: whatever a caller has seen survives the death of everything") {
  Sandbox sandbox;
  sandbox.create("hits", "counter", {"--durability", "sync"});
  const auto seen = make_shared_across_forks<std::array<std::atomic<std::int64_t>, 3>>();
  const auto done = make_shared_across_forks<std::atomic<std::int64_t>>();
  for (std::int64_t round = 1; round <= 5; ++round) {
    std::vector<Child> callers;
    callers.reserve(3);
    for (std::size_t i = 0; i < 3; ++i) {
      callers.emplace_back([&] {
        Counter hits("hits", {.access = i == 1 ? Access::remote : Access::replica});
        if (i == 2) {
          for (;; usleep(200)) (*seen)[i] = hits.get();
        }
        for (;; ++*done) (*seen)[i] = hits.add(1);
      });
    }
    const std::int64_t before = *done;
    REQUIRE(eventually([&] { return *done > before + 10; }));
    if (round % 2 == 0) sandbox.ok({"checkpoint", "hits"});
    sandbox.kill_daemon();
    callers.clear();
    lose_segment(sandbox, "hits");
    sandbox.start_daemon();
    const std::int64_t value = Counter("hits").get();
    for (const auto& one : *seen) CHECK(value >= one);
    CHECK(value >= *done);
    CHECK(value <= *done + 2);
    *done = value;
  }
  check_says(sandbox, {"verify", "hits"}, 0, "hits: ok");
}

TEST_CASE("sync: nobody sees a write that is not on disk") {
  Sandbox sandbox;
  sandbox.create("hits", "counter", {"--durability", "sync"});
  CHECK(Counter("hits").add(1) == 1);
  sandbox.kill_daemon();
  Counter hits("hits", {.timeout = 20ms});
  CHECK(error_of([&] { hits.add(1); }) == Errc::outcome_unknown);
  CHECK(error_of([&] { hits.post<&detail::CounterState::add>(1); }) == Errc::outcome_unknown);
  CHECK(hits.get() == 1);
  CHECK(hits.position() == 1);
  CHECK(Counter("hits", {.access = Access::read_only}).get() == 1);
  sandbox.start_daemon();
  CHECK(eventually([&] { return hits.get() == 3; }));
}

TEST_CASE("async: flush and a clean shutdown lose nothing") {
  Sandbox sandbox;
  sandbox.create("hits", "counter", {"--durability", "async"});
  add_ones(sandbox, "hits", 1000);
  SUBCASE("flush") {
    Counter("hits").flush();
    sandbox.kill_daemon();
    CHECK(Counter("hits").add(0) == 1000);
    CHECK(error_of([] { Counter("hits", {.timeout = 20ms}).flush(); }) == Errc::timeout);
  }
  SUBCASE("shutdown") { CHECK(sandbox.stop_daemon() == 0); }
  SUBCASE("shutdown just after the keeper has died") {
    const pid_t keeper = sandbox.keeper_pid("hits");
    sandbox.daemon().pause();
    kill(keeper, SIGKILL);
    REQUIRE(eventually([&] { return contains(read_file(cat("/proc/", keeper, "/stat")), ") Z"); }));
    kill(sandbox.daemon().pid(), SIGTERM);
    sandbox.daemon().resume();
    CHECK(sandbox.daemon().wait() == 0);
  }
  lose_segment(sandbox, "hits");
  sandbox.start_daemon();
  CHECK(Counter("hits").get() == 1000);
}

TEST_CASE("history reaches back as far as --retain says, within the bound") {
  const Sandbox sandbox;
  sandbox.create("map", "kv", {"--durability", "async", "--retain", "2M"});
  Kv map("map");
  constexpr std::uint64_t kEntryBytes = 8192;
  for (int i = 0; i < 1500; ++i) map.put(cat("key", i % 10), std::string(kEntryBytes - 15, 'v'));
  sandbox.ok({"checkpoint", "map"});
  check_says(sandbox, {"dump", "map", "--from", "0"}, 1, "no longer kept");
  CHECK(sandbox.cli({"dump", "map", "--from", cat(1500 - (2 << 20) / (kEntryBytes + 64))}).status == 0);
  // Twice the retention, the checkpoint, and the one file by which the journal may go over.
  CHECK(sandbox.stat("map").history_bytes < 2 * (2 << 20) + 100'000 + (17 << 20));
  check_says(sandbox, {"verify", "map"}, 0, "map: ok");

  sandbox.create("none", "counter", {"--retain", "0"});
  add_ones(sandbox, "none", 1000);
  sandbox.ok({"checkpoint", "none"});
  CHECK(sandbox.stat("none").history_bytes < 1000);
}

TEST_CASE("a full disk is shown, loses nothing, and work resumes when there is room") {
  if (unshare(CLONE_NEWNS) != 0 || mount(nullptr, "/", nullptr, MS_REC | MS_PRIVATE, nullptr) != 0) {
    SKIP("a private mount namespace is not permitted");
    return;
  }
  Sandbox sandbox;
  sandbox.create("map", "kv", {"--durability", "sync", "--retain", "0"});
  sandbox.stop_daemon();
  const std::string history = sandbox.history_dir("map");
  REQUIRE(mount("tmpfs", history.c_str(), "tmpfs", 0, "size=1M") == 0);
  const std::shared_ptr<void> mounted(nullptr, [&](void*) { umount2(history.c_str(), MNT_DETACH); });
  sandbox.start_daemon();
  const std::string value(50'000, 'v');
  const auto fill = [&] { std::ofstream(history + "/filler") << std::string(1 << 20, 'f'); };
  const auto shows_error = [&] { return contains(sandbox.stat("map").error, "No space left"); };
  Kv("map").put("first", value);
  sandbox.ok({"checkpoint", "map"});
  const std::string checkpoint = read_file(history + "/checkpoint");

  SUBCASE("in a journal write") {
    fill();
    CHECK(error_of([&] { Kv("map", {.timeout = 50ms}).put("second", value); }) == Errc::outcome_unknown);
    CHECK(eventually(shows_error));
    CHECK(Kv("map").size() == 1);
    CHECK(error_of([] { Kv("map", {.access = Access::remote, .timeout = 1s}).size(); }) == Errc::no_daemon);
  }
  SUBCASE("in a checkpoint") {
    Kv("map").put("second", value);
    fill();
    fs::resize_file(history + "/filler", fs::file_size(history + "/filler") - 20'000);
    check_says(sandbox, {"checkpoint", "map"}, 1, "No space left");
    CHECK(eventually(shows_error));
  }
  check_says(sandbox, {"stat", "map"}, 0, "No space left");
  CHECK((read_file(history + "/checkpoint") == checkpoint));

  fs::remove(history + "/filler");
  CHECK(eventually([&] { return sandbox.stat("map").error.empty(); }));
  Kv("map").put("third", value);
  sandbox.kill_daemon();
  lose_segment(sandbox, "map");
  sandbox.start_daemon();
  CHECK(Kv("map").size() == 3);
  check_says(sandbox, {"verify", "map"}, 0, "map: ok");
}

TEST_CASE("rm refuses an object in use unless it is forced") {
  const Sandbox sandbox;
  sandbox.create("hits", "counter");
  const std::string segment = sandbox.segment_path("hits");
  const fs::path history = fs::canonical(sandbox.history_dir("hits"));
  Counter hits("hits");
  check_says(sandbox, {"rm", "hits"}, 1, "in use");
  CHECK(hits.add(1) == 1);
  sandbox.ok({"rm", "hits", "--force"});
  CHECK(error_of([&] { hits.add(1); }) == Errc::closed);
  CHECK(!fs::exists(segment));
  CHECK(!fs::exists(history));
}

TEST_CASE("the files of format version 1 open") {
  Sandbox sandbox;
  const std::string golden = UNILOG_SOURCE_DIR "/tests/golden/v1";
  sandbox.stop_daemon();
  fs::copy(golden + "/objects", sandbox.dir() + "/objects", fs::copy_options::recursive);
  sandbox.start_daemon();
  sandbox.ok({"restore", golden + "/kv.backup", "restored"});
  for (const char* name : {"kv", "restored"}) {
    CHECK(sandbox.ok({"call", name, "-"}, "get ada\nget visits\nget gone\nget lease\nsize\n") ==
          "\"43\"\n\"7\"\nnull\n\"held\"\n3");
    check_says(sandbox, {"dump", name, "--from", "0"}, 0, "ada");
  }
  CHECK(sandbox.ok({"call", "counter", "get"}) == "-5");
  CHECK(sandbox.ok({"call", "queue", "-"}, "pop\npop\npop\n") == "\"b\"\n\"c\"\nnull");
  CHECK(sandbox.ok({"call", "packed", "get"}) == "5150");
  for (const char* name : {"kv", "restored", "counter", "queue", "packed"})
    check_says(sandbox, {"verify", name}, 0, "checkpoints compared: ");
}

TEST_SUITE_END();

}  // namespace unilog::test
