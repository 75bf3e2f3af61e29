// A daemon that dies, pauses or has a rival, and types that go wrong inside it.
#include <doctest/doctest.h>
#include <linux/seccomp.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <csignal>
#include <unilog/counter.hpp>
#include <unilog/kv.hpp>

#include "daemon/objects/lifecycle.hpp"
#include "tests/hazards/fragile.hpp"
#include "tests/hazards/host_support.hpp"
#include "tests/support/skip.hpp"

using namespace unilog;
using namespace unilog::test;

TEST_SUITE_BEGIN("daemon");

namespace {

std::vector<std::string> names_in(const std::string& dir) { return detail::PosixDirectory(dir).list(); }

// What the directory of a `memory` object names in shared memory, and exists there.
std::vector<std::string> shared_memory_of(const std::string& object_dir) {
  std::vector<std::string> paths;
  if (char* const history = realpath((object_dir + "/history").c_str(), nullptr)) {
    paths.emplace_back(history);
    std::free(history);
  }
  if (const auto pointer = daemon::read_pointer(object_dir)) {
    for (const char* const suffix : {"", ".new"}) paths.push_back("/dev/shm/" + pointer->segment + suffix);
  }
  std::erase_if(paths, [](const std::string& path) { return access(path.c_str(), F_OK) != 0; });
  return paths;
}

const std::vector<std::string> kWithPlugin{"--plugin", kModuleDir + "/libfragile_plugin.so"};

}  // namespace

TEST_CASE("clients outlast a killed or paused daemon or keeper, with nothing lost or repeated") {
  for (const char* const durability : {"memory", "async"}) {
    CAPTURE(durability);
    Sandbox box;
    box.create("c", "counter", {"--durability", durability});
    const auto tally = make_shared_across_forks<Tally>();
    Child adders[] = {start_adder(*tally), start_adder(*tally)};
    const auto laps_the_log = [&] {
      const std::int64_t goal = tally->count() + 2 * kLogEntries;
      return eventually([&] { return tally->count() > goal; });
    };
    const auto fills_the_log = [&] {
      return eventually(
          [&] { return box.stat("c").used > 0.99 && asleep(adders[0].pid()) && asleep(adders[1].pid()); });
    };
    REQUIRE(laps_the_log());

    kill(box.keeper_pid("c"), SIGKILL);
    REQUIRE(laps_the_log());

    const pid_t keeper = box.keeper_pid("c");
    kill(keeper, SIGSTOP);
    REQUIRE(fills_the_log());
    CHECK(Counter{"c"}.get() > 0);
    kill(keeper, SIGCONT);
    REQUIRE(laps_the_log());

    box.daemon().pause();
    REQUIRE(laps_the_log());
    kill(keeper, SIGSTOP);
    box.kill_daemon();
    REQUIRE(fills_the_log());
    box.start_daemon();
    REQUIRE(laps_the_log());

    tally->stop = true;
    for (Child& adder : adders) CHECK(adder.wait() == 0);
    CHECK(tally->exact());
    CHECK(Counter{"c"}.get() == tally->count());
    CHECK(Counter{"c", {.access = Access::remote}}.get() == tally->count());
  }
}

TEST_CASE("200 kills and restarts of everything leave the use of shared memory and disk flat") {
  Sandbox box;
  const std::string names[] = {"memory", "async"};
  for (const std::string& name : names) box.create(name, "kv", {"--durability", name, "--max-clients", "2"});
  const std::string segments[] = {box.segment_path(names[0]), box.segment_path(names[1])};
  std::optional<Child> restarted;  // not awaited, so that some kills meet it as it starts
  for (std::int64_t round = 1; round <= 200; ++round) {
    Child client([&] {
      Kv objects[] = {Kv{names[0]}, Kv{names[1]}};
      for (Kv& kv : objects) {
        kv.put("filler", std::string(40'000, 'x'));
        kv.post<&Kv::State::incr>("rounds", 1);
        if (round % 2 == 0) kv.flush();
      }
      raise(SIGKILL);
    });
    REQUIRE(client.wait() == 128 + SIGKILL);
    restarted.reset();
    box.kill_daemon();
    restarted.emplace([&] { exec({kDaemonPath, "--log-level", "error"}); });
    if (round % 50 != 0) continue;
    // Each object has taken another 2 MB. On a busy host the kills cut every checkpoint short, so one is let
    // end.
    box.ok({"ping", "--wait", "30"});
    for (const std::string& name : names) {
      box.ok({"checkpoint", name});
      CHECK(box.stat(name).history_bytes < 3 << 20);
      CHECK(names_in(box.history_dir(name)).size() < 80);
    }
  }
  CHECK(names_in(box.dir() + "/objects").size() == 2);
  for (const int i : {0, 1}) {
    CHECK(Kv{names[i]}.get("rounds") == "200");
    CHECK(Kv{names[i], {.access = Access::remote}}.get("rounds") == "200");
    CHECK(box.segment_path(names[i]) == segments[i]);
    CHECK(names_in(box.dir() + "/objects/" + names[i]).size() == 7);
  }
}

TEST_CASE("of daemons that start at once, one serves and the others say so") {
  const Sandbox box;
  const std::string dir = box.scratch("contested");
  std::vector<Child> rivals;
  for (const std::string log : {"0", "1", "2"}) {
    rivals.emplace_back([&] {
      expect(std::freopen(box.scratch(log).c_str(), "w", stderr) != nullptr);
      exec({kDaemonPath, "--dir", dir});
    });
  }
  CHECK(eventually([&] { return std::ranges::count_if(rivals, &Child::running) == 1; }));
  CHECK(run({kCliPath, "--dir", dir, "ping", "--wait", "30"}).status == 0);
  for (std::size_t i = 0; i < rivals.size(); ++i) {
    if (rivals[i].running()) continue;
    CHECK(rivals[i].wait() == 1);
    CHECK(contains(read_file(box.scratch(std::to_string(i))), "another unilogd serves " + dir));
  }
}

TEST_CASE("clients that create one name at once get one object") {
  const Sandbox box;
  const auto tally = make_shared_across_forks<Tally>();
  const auto creator = [&] { tally->record(Counter{"c", kSmall}.add(1)); };
  Child creators[] = {Child(creator), Child(creator), Child(creator), Child(creator)};
  for (Child& child : creators) CHECK(child.wait() == 0);
  CHECK(tally->exact());
  CHECK(occurrences(box.daemon_log(), "c: created") == 1);
}

TEST_CASE("a daemon that dies while it creates an object leaves no wait, no object and no litter") {
  if (!can_filter_system_calls()) {
    SKIP("seccomp is not permitted");
    return;
  }
  Sandbox box;
  const std::string objects = box.dir() + "/objects";
  std::size_t littered = 0;
  for (const long fatal : {SYS_fchmod, SYS_fdatasync, SYS_fallocate, SYS_renameat}) {
    CAPTURE(fatal);
    box.kill_daemon();
    box.start_daemon([=] { filter_system_call(fatal, SECCOMP_RET_KILL_PROCESS); });
    REQUIRE(error_of([] { Counter{"c", {.timeout = 1h, .settings = kSmall.settings}}; }) == Errc::no_daemon);
    CHECK(box.daemon().wait() == 128 + SIGSYS);
    CHECK(error_of([] { Counter{"c", {.create = false}}; }) == Errc::not_found);
    const std::vector<std::string> litter = shared_memory_of(objects + "/" + names_in(objects).at(0));
    littered += litter.size();
    box.start_daemon();
    CHECK(names_in(objects).empty());
    for (const std::string& path : litter) CHECK(access(path.c_str(), F_OK) != 0);
  }
  CHECK(littered > 0);
  CHECK(Counter{"c", kSmall}.add(1) == 1);
}

TEST_CASE("a daemon that starts with no standard descriptors logs into none of its files") {
  Sandbox box;
  box.create("c", "counter", {"--durability", "sync"});
  box.kill_daemon();
  box.start_daemon([] {
    for (int fd = 0; fd < 3; ++fd) close(fd);
  });
  CHECK(Counter{"c"}.add(1) == 1);
  for (const pid_t pid : {box.daemon().pid(), box.keeper_pid("c")}) {
    for (const std::string fd : {"0", "1", "2"}) {
      char target[2] = {};
      CHECK(readlink(("/proc/" + std::to_string(pid) + "/fd/" + fd).c_str(), target, sizeof target) == 1);
    }
  }
  CHECK(box.stop_daemon() == 0);
}

TEST_CASE("what a plugin writes to its files lands there once, from a keeper, a checkpoint and a job") {
  Sandbox box;
  box.kill_daemon();
  box.daemon_arguments() = {"--plugin", kModuleDir + "/libdiary_plugin.so"};
  box.start_daemon([&] { setenv("DIARY_DIR", box.scratch("").c_str(), 1); });
  box.create("d", "diary", {"--durability", "sync"});
  CHECK(box.ok({"call", "d", "note"}) == "1");
  CHECK(box.ok({"call", "d", "note"}) == "2");
  CHECK(read_file(box.scratch("early")) == "note\nnote\n");
  box.ok({"checkpoint", "d"});
  const std::string kept = "note\nnote\nsave\n";
  for (const char* const name : {"early", "late"}) CHECK(read_file(box.scratch(name)) == kept);
  box.ok({"repair", "d", "--apply", "--force"});
  CHECK(box.ok({"call", "d", "note"}) == "3");
  CHECK(box.stop_daemon() == 0);

  const std::string all = kept + "save\nnote\n";
  for (const char* const name : {"early", "late"}) CHECK(read_file(box.scratch(name)) == all);
  CHECK(read_file(box.scratch("buffered")) == "loaded\n" + all);
}

TEST_CASE("a method that throws does the same on every replica, and the object lives on") {
  Sandbox box(kWithPlugin);
  Shared<Fragile> local{"f", kSmall};
  Shared<Fragile> remote{"f", {.access = Access::remote}};
  CHECK(message_of(Errc::rejected, [&] { local.call<&Fragile::refuse>(); }) == "not at 0");
  CHECK(message_of(Errc::rejected, [&] { remote.call<&Fragile::refuse>(); }) == "not at 1");
  local.post<&Fragile::refuse>();
  CHECK(remote.call<&Fragile::bump>() == 4);
  CHECK(local.call<&Fragile::get>() == 4);
  box.kill_daemon();
  box.start_daemon();
  CHECK(remote.call<&Fragile::get>() == 4);
}

TEST_CASE("a method that crashes fails its object, with the entry named, and no other") {
  forbid_core_dumps();
  Sandbox box(kWithPlugin);
  Counter other{"c", {.access = Access::remote, .settings = kSmall.settings}};
  Shared<Fragile> fragile{"f", {.access = Access::remote, .settings = kSmall.settings}};
  for (int i = 0; i < 7; ++i) fragile.call<&Fragile::bump>();
  const std::string named = "crashed on entry 7";
  CHECK(contains(message_of(Errc::outcome_unknown, [&] { fragile.call<&Fragile::crash>(); }), named));

  for (const std::size_t starts : {1, 2}) {
    REQUIRE(eventually([&] { return occurrences(box.daemon_log(), named) == starts; }));
    CHECK(box.stat("f").status == "failed");
    CHECK(contains(message_of(Errc::failed, [&] { fragile.post<&Fragile::bump>(); }), named));
    // A replica is refused before it meets the entry.
    CHECK(contains(message_of(Errc::failed, [] { Shared<Fragile>{"f"}.call<&Fragile::get>(); }), named));
    CHECK(contains(box.cli({"dump", "f", "--from", "7"}).out, "crash"));
    CHECK(std::cmp_equal(other.add(1), starts));
    CHECK(box.stop_daemon() == 0);
    box.start_daemon();
  }
  box.ok({"rm", "f", "--force"});
}

TEST_SUITE_END();
