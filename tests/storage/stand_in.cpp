// The maintenance jobs on a `memory` kv that is so large that its checkpoint only stands for its table.
#include <atomic>
#include <fstream>
#include <unilog/kv.hpp>

#include "libclient/core/os/posix_files.hpp"
#include "libclient/core/storage/history.hpp"
#include "libclient/core/types/builtin_types.hpp"
#include "tests/storage/helpers.hpp"

namespace unilog::test {
namespace {

constexpr int kKeys = 3000;

// A few are large, and some have a life.
std::string value_of(int key) { return cat(key, std::string(key % 500 == 0 ? 50'000 : 1000, '.')); }

bool stands_in(const Sandbox& box, const std::string& name) {
  detail::PosixDirectory files(box.history_dir(name));
  return detail::History{files, box.stat(name).manifest.id}.stand_in().has_value();
}

// The last few keys come after the checkpoint. Returns the path of the table.
std::string make_large(const Sandbox& box, const std::string& retain = "0") {
  box.create("big", "kv", {"--retain", retain});
  Kv kv("big");
  for (int key = 0; key < kKeys; ++key) {
    if (key == kKeys - 10) box.ok({"checkpoint", "big"});
    key % 7 == 0 ? kv.put(cat(key), value_of(key), 1h) : kv.put(cat(key), value_of(key));
  }
  kv.flush();
  REQUIRE(stands_in(box, "big"));
  return box.segment_path("big") + ".table";
}

void check_whole(const std::string& name) {
  for (const Access access : {Access::replica, Access::shared}) {
    Kv kv(name, {.access = access, .create = false});
    for (int key = 0; key < kKeys; ++key) REQUIRE(kv.get(cat(key)) == value_of(key));
    CHECK(kv.ttl("7").has_value());
    CHECK(!kv.ttl("8").has_value());
  }
}

fs::path original(const Sandbox& box) { return *fs::directory_iterator(box.dir() + "/originals"); }

}  // namespace

TEST_SUITE_BEGIN("stand_in");

TEST_CASE("verify, backup and restore read the table, with a keeper and without") {
  Sandbox box;
  make_large(box, "64M");
  SUBCASE("running") {}
  SUBCASE("stopped") { box.stop_daemon(); }
  SUBCASE("killed") { box.kill_daemon(); }
  check_says(box, {"verify", "big"}, 0, "replayed 3000 of 3000 entries twice; checkpoints compared: 1");
  check_says(box, {"repair", "big"}, 0, "nothing to repair");
  const std::string file = box.scratch("file");
  check_says(box, {"backup", "big", file}, 0, "after 3000 entries");
  box.kill_daemon();
  box.start_daemon();
  box.ok({"rm", "big"});
  box.ok({"restore", file});
  check_whole("big");
  CHECK(eventually([&] { return stands_in(box, "big"); }));
  box.ok({"restore", file, "early", "--at", "100"});
  CHECK(Kv("early").size() == 100);
}

TEST_CASE("verify and backup see one version of a table that keeps changing") {
  const Sandbox box;
  make_large(box);
  const auto done = make_shared_across_forks<std::atomic<std::int64_t>>();
  const Child writer([&] {
    for (Kv kv("big");; usleep(1000)) {
      for (int i = 0; i < 100; ++i) {
        const int key = 10 + static_cast<int>(*done * 31 % (kKeys - 10));
        kv.put(cat(key), value_of(key));
        *done = kv.incr("count");
      }
    }
  });
  REQUIRE(eventually([&] { return *done > 0; }));
  for (int round = 0; round < 3; ++round) {
    check_says(box, {"verify", "big"}, 0, "big: ok");
    const std::int64_t before = *done;
    CHECK(box.cli({"backup", "big", box.scratch("file"), "--force"}).status == 0);
    box.ok({"restore", box.scratch("file"), "copy"});
    const std::int64_t count = std::stoll(Kv("copy").get("count").value());
    CHECK(count >= before);
    CHECK(count == (box.stat("copy").tail - kKeys) / 2);
    check_whole("copy");
    box.ok({"rm", "copy"});
  }
}

TEST_CASE("set carries the table's state over, and open handles follow") {
  Sandbox box;
  const std::string table = make_large(box);
  Kv kv("big", {.access = Access::shared});
  box.ok({"set", "big", "--max-bytes", "64M"});
  CHECK(!fs::exists(table));
  CHECK(kv.incr("count") == 1);
  check_whole("big");
  REQUIRE(eventually([&] { return stands_in(box, "big"); }));

  box.kill_daemon();
  box.ok({"set", "big", "--durability", "async"});
  box.start_daemon();
  CHECK(kv.incr("count") == 2);
  box.ok({"checkpoint", "big"});
  CHECK(!stands_in(box, "big"));
  check_whole("big");
  check_says(box, {"verify", "big"}, 0, "big: ok");
}

TEST_CASE("repair loses nothing while the table is sound, and the original holds its state") {
  Sandbox box;
  const std::string table = make_large(box);
  const std::uint64_t id = box.stat("big").manifest.id;
  const std::string history = box.history_dir("big");
  box.stop_daemon();
  std::string fault;
  SUBCASE("no fault") {}
  SUBCASE("a lost segment") {
    lose_segment(box, "big");
    fault = "the segment was removed";
  }
  SUBCASE("a damaged stand-in") {
    flip_byte(history + "/checkpoint", 75);
    fault = "checkpoint is damaged at byte 40";
  }
  SUBCASE("a lost stand-in") {
    fs::remove(history + "/checkpoint");
    fault = "are missing";
  }
  SUBCASE("a lost history") {
    fs::remove_all(fs::canonical(history));
    fault = "are missing";
  }
  SUBCASE("a lost journal, which a keeper would miss") {
    for (const std::string& name : detail::PosixDirectory(history).list()) {
      if (name.starts_with("journal-")) fs::remove(cat(history, "/", name));
    }
    fault = "to 2999 are missing";
  }
  check_says(box, {"verify", "big"}, fault.empty() ? 0 : 1, fault);
  check_says(box, {"repair", "big", "--apply", "--force"}, 0, "keep: the state after the first 3000 entries");
  CHECK(!fs::exists(table));
  box.start_daemon();
  check_whole("big");
  check_says(box, {"verify", "big"}, 0, "big: ok");

  detail::PosixDirectory kept(original(box) / "history");
  detail::Replica replica(*detail::builtin_type("kv"));
  const auto checkpoint = detail::History{kept, id}.open_checkpoint(detail::checkpoint_name(kKeys));
  REQUIRE(checkpoint != nullptr);
  load_checkpoint(*checkpoint, replica);
  CHECK(static_cast<const Kv::State*>(replica.state())->size() == kKeys);
}

TEST_CASE("a table that is lost or damaged is reported, and repair makes do with the journal") {
  for (const bool retained : {true, false}) {
    for (const std::string fault :
         {"is gone from shared memory", "does not start with a header", "cut short"}) {
      CAPTURE(retained);
      Sandbox box;
      const std::string table = make_large(box, retained ? "64M" : "0");
      box.stop_daemon();
      if (contains(fault, "gone")) fs::remove(table);
      if (contains(fault, "header")) std::fstream(table, std::ios::in | std::ios::out) << "scribble";
      if (contains(fault, "short")) fs::resize_file(table, fs::file_size(table) / 2);
      check_says(box, {"verify", "big"}, 1, fault);
      check_says(box, {"set", "big", "--retain", "2M"}, 1, "see 'unilog repair big' first");
      if (!retained) check_says(box, {"backup", "big", box.scratch("file")}, 1, "could lack entries");
      box.start_daemon();
      check_says(box, {"checkpoint", "big"}, 1, "'unilog repair big'");
      check_says(box, {"repair", "big", "--apply"}, 0,
                 retained ? "drop: no entry" : "drop: entries 0 to 2999");
      CHECK(fs::exists(original(box) / "table") != contains(fault, "gone"));
      if (retained) check_whole("big");
    }
  }
}

TEST_CASE("a running keeper saves the state of a table that was removed") {
  const Sandbox box;
  fs::remove(make_large(box));
  REQUIRE(eventually([&] { return contains(box.daemon_log(), "making new ones"); }));
  box.ok({"checkpoint", "big"});
  check_whole("big");
  check_says(box, {"verify", "big"}, 0, "big: ok");
}

TEST_SUITE_END();

}  // namespace unilog::test
