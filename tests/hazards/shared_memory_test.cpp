// Shared memory that is scarce, is removed, is named twice or is overwritten.
#include <doctest/doctest.h>
#include <fcntl.h>
#include <linux/seccomp.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <csignal>
#include <unilog/counter.hpp>
#include <unilog/kv.hpp>

#include "daemon/objects/lifecycle.hpp"
#include "shm_layout/layout.hpp"
#include "tests/hazards/host_support.hpp"
#include "tests/support/skip.hpp"

using namespace unilog;
using namespace unilog::test;

TEST_SUITE_BEGIN("shared_memory");

namespace {

void remove_segment(const Sandbox& box, const std::string& name) {
  expect(unlink(box.segment_path(name).c_str()) == 0);
}

// As systemd's RemoveIPC does to a `memory` object. The link to it stays.
void remove_history(const Sandbox& box, const std::string& name) {
  expect(run({"sh", "-c", R"sh(rm -r "$(readlink "$0")")sh", box.history_dir(name)}).status == 0);
}

void add_many(Counter& counter, std::int64_t times) {
  for (std::int64_t i = 0; i < times; ++i) counter.post<&Counter::State::add>(1);
}

std::uint64_t memory_of(const std::string& path) {
  struct stat status {};
  expect(stat(path.c_str(), &status) == 0);
  return static_cast<std::uint64_t>(status.st_blocks) * 512;
}

bool is_lazy(const Sandbox& box, const std::string& name) {
  std::uint64_t backed = 0;
  const auto file = detail::open_file(box.segment_path(name), O_RDONLY);
  expect(pread(file.get(), &backed, sizeof backed, offsetof(shm::Header, backed)) == sizeof backed);
  return backed != 0;
}

void fill_shared_memory() {
  expect(run({"dd", "if=/dev/zero", "of=/dev/shm/filler", "bs=4096", "count=4096"}).status == 1);
}

bool logs(const Sandbox& box, const std::string& text) {
  return eventually([&] { return contains(box.daemon_log(), text); });
}

}  // namespace

TEST_CASE("the defaults work in 64 MB, and a log that does not fit is refused with both sizes") {
  const PrivateSharedMemory memory("64m");
  if (!memory) {
    SKIP("mount namespaces are not permitted");
    return;
  }
  const Sandbox box;
  Kv objects[] = {Kv{"a"}, Kv{"b"}, Kv{"c"}};
  const std::string value(4000, 'v');
  for (int i = 0; i < 6000; ++i) {
    for (Kv& kv : objects) kv.put(std::to_string(i % 100), value);
  }
  for (Kv& kv : objects) CHECK(kv.size() == 100);

  const Output refused = box.cli({"create", "big", "--type", "kv", "--log-size", "64M"});
  CHECK(refused.status == 1);
  CHECK(contains(refused.err, "needs 64M of shared memory, and /dev/shm has "));
  CHECK(contains(refused.err, "--shm-size"));
  std::vector<std::string> left = detail::PosixDirectory("/dev/shm").list();
  for (const std::string object : {"a", "b", "c"}) {
    for (const std::string& own : daemon::shared_names(box.dir() + "/objects/" + object))
      CHECK(std::erase_if(left, [&](const std::string& name) { return name.starts_with(own); }) > 0);
  }
  CHECK(left.empty());
}

TEST_CASE("shared memory that fills later gives an error and no SIGBUS, and work resumes with room") {
  const PrivateSharedMemory memory("8m");
  if (!memory) {
    SKIP("mount namespaces are not permitted");
    return;
  }
  Sandbox box;
  Kv kv{"kv", kSmall};
  // The log grows first, so that it is the history which finds no room.
  for (std::int64_t i = 0; i < kLogEntries; ++i) kv.put("first", "v");
  box.ok({"checkpoint", "kv"});
  fill_shared_memory();

  std::uint64_t written = 1;
  REQUIRE(eventually([&] {
    const bool failing = !box.stat("kv").error.empty();
    while (kv.try_put(std::to_string(written), std::string(40, 'v'))) ++written;
    return failing;
  }));
  const auto write = [] { Kv{"kv", {.timeout = 20ms}}.put("lost", std::string(30'000, 'v')); };
  // Which it is depends on whether the table has needed memory yet.
  const std::string message = message_of(Errc::log_full, write);
  CHECK((contains(message, "No space left") || contains(message, "shared memory is nearly full")));
  CHECK(contains(message_of(Errc::system, [] { Kv{"other"}; }), "needs 1M of shared memory"));
  box.kill_daemon();
  box.start_daemon();
  CHECK(kv.size() == written);

  unlink("/dev/shm/filler");
  for (std::int64_t i = 0; i < 2 * kLogEntries; ++i) kv.put("more", "v");
  CHECK(Kv{"kv"}.size() == written + 1);
  CHECK(eventually([&] { return box.stat("kv").error.empty(); }));
}

TEST_CASE("twenty idle objects with one key each cost little") {
  const Sandbox box;
  std::uint64_t total = 0;
  for (int i = 0; i < 20; ++i) {
    const std::string name = std::to_string(i);
    Kv{name}.put("key", "value");
    CHECK(Kv{name}.get("key") == "value");
    if (!is_lazy(box, name)) {
      SKIP("the kernel cannot back a log lazily");
      return;
    }
    total += memory_of(box.segment_path(name));
  }
  CHECK(total < 20 * (256 << 10));
}

TEST_CASE("a log's memory goes back after a burst, and replicas that are behind do not fetch it again") {
  const Sandbox box;
  Counter counter{"c", {.settings = {.log_size = 16 << 20}}};
  if (!is_lazy(box, "c")) {
    SKIP("the kernel cannot back a log lazily");
    return;
  }
  Counter behind[] = {Counter{"c"}, Counter{"c", {.access = Access::read_only}}};
  const std::string segment = box.segment_path("c");
  const pid_t keeper = box.keeper_pid("c");
  constexpr std::int64_t kBurst = 150'000;
  kill(keeper, SIGSTOP);
  add_many(counter, kBurst);
  kill(keeper, SIGCONT);
  constexpr std::uint64_t kCells = 2 << 20;  // they stay
  CHECK(memory_of(segment) > kCells + (2 << 20));
  REQUIRE(eventually([&] { return memory_of(segment) < kCells + (512 << 10); }));
  for (Counter& reader : behind) CHECK(reader.get() == kBurst);
  CHECK(memory_of(segment) < kCells + (512 << 10));
  add_many(counter, kBurst);
  CHECK(counter.get() == 2 * kBurst);
}

TEST_CASE("a log that cannot grow refuses a write with the cause, and circulates in what it has") {
  const PrivateSharedMemory memory("8m");
  if (!memory) {
    SKIP("mount namespaces are not permitted");
    return;
  }
  Sandbox box;
  Kv kv{"kv", {.settings = {.log_size = 4 << 20, .durability = Durability::async}}};
  if (!is_lazy(box, "kv")) {
    SKIP("the kernel cannot back a log lazily");
    return;
  }
  const std::string value(300, 'v');
  // The cells that are backed after these last for 925 entries.
  for (int i = 0; i < 400; ++i) kv.put("early", value);
  fill_shared_memory();
  for (int i = 0; i < 500; ++i) kv.put("early", value);

  const auto refuses = [&](const std::string& lost) {
    const auto write = [&] { Kv{"kv", {.timeout = 20ms}}.put("lost", lost); };
    const std::string message = message_of(Errc::log_full, write);
    CHECK(contains(message, "shared memory is full"));
    CHECK(contains(message, "--shm-size"));
    CHECK(!Kv{"kv", {.access = Access::read_only}}.get("lost"));
  };
  refuses(std::string(260'000, 'v'));  // for chunks
  box.kill_daemon();
  refuses(std::string(260'000, 'v'));
  box.start_daemon();
  Kv hasty{"kv", {.timeout = 500ms}};
  std::uint64_t written = 0;
  while (error_of([&] { hasty.put(std::to_string(written), "v"); }) == Errc{}) ++written;
  refuses("v");  // for cells
  box.kill_daemon();
  refuses("v");
  box.start_daemon();

  unlink("/dev/shm/filler");
  kv.put("large", std::string(260'000, 'v'));
  CHECK(kv.size() == written + 2);
}

TEST_CASE("a log is allocated at once where the kernel cannot back it lazily") {
  if (!can_filter_system_calls()) {
    SKIP("seccomp filters are not permitted");
    return;
  }
  Sandbox box;
  CHECK(box.stop_daemon() == 0);
  box.start_daemon([] {
    // The daemon probes with the length of one page.
    filter_command(SYS_madvise, static_cast<std::uint32_t>(getpagesize()), SECCOMP_RET_ERRNO | EINVAL);
  });
  Counter counter{"c", kSmall};
  CHECK(!is_lazy(box, "c"));
  CHECK(memory_of(box.segment_path("c")) >= shm::Geometry::fit(1 << 20, 128)->bytes());
  CHECK(counter.add(1) == 1);
}

TEST_CASE("a keeper whose segment or history is removed moves, and every kind of handle follows") {
  struct Removal {
    Durability durability;
    bool segment;
    bool history;
  };
  for (const Removal removal : {Removal{Durability::memory, true, false},
                                {Durability::memory, true, true},
                                {Durability::memory, false, true},
                                {Durability::async, true, false}}) {
    CAPTURE(removal.durability);
    CAPTURE(removal.segment);
    CAPTURE(removal.history);
    Sandbox box;
    Counter writer{"c", {.settings = {.log_size = 1 << 20, .durability = removal.durability}}};
    Counter followers[] = {Counter{"c"}, Counter{"c", {.access = Access::read_only}},
                           Counter{"c", {.access = Access::threads}},
                           Counter{"c", {.access = Access::remote}}};
    std::int64_t total = 2 * kLogEntries;
    add_many(writer, total);
    CHECK(followers[3].get() == total);
    Child waiter([&] { expect(writer.wait_for_change(total + 5, 60s)); });

    const pid_t keeper = box.keeper_pid("c");
    const std::string old_segment = box.segment_path("c");
    box.ok({"checkpoint", "c"});  // so that none is being written
    kill(keeper, SIGSTOP);
    if (removal.history) remove_history(box, "c");
    if (removal.segment) remove_segment(box, "c");
    add_many(writer, 5);
    total += 5;
    kill(keeper, SIGCONT);
    REQUIRE(eventually([&] { return kill(keeper, 0) != 0; }));

    CHECK(writer.add(1) == ++total);
    CHECK(box.segment_path("c") != old_segment);
    CHECK(access(old_segment.c_str(), F_OK) != 0);
    CHECK(waiter.wait() == 0);
    for (Counter& follower : followers) CHECK(follower.get() == total);
    add_many(writer, 2 * kLogEntries);
    box.kill_daemon();
    box.start_daemon();
    CHECK(Counter{"c", {.access = Access::remote}}.get() == total + 2 * kLogEntries);
  }
}

TEST_CASE("writers that are busy while the segment is removed lose and repeat nothing") {
  const Sandbox box;
  Kv kv{"kv", kSmall};
  const auto stop = make_shared_across_forks<std::atomic<bool>>();
  const auto writer = [&](const std::string& key, Access access) {
    return Child([&] {
      Kv mine{"kv", {.access = access}};
      for (std::int64_t done = 0; !*stop;) {
        const Errc error = error_of([&] { expect(mine.incr(key) == done + 1, "a wrong response"); });
        expect(error == Errc{} || error == Errc::outcome_unknown, "an error that promises no effect");
        if (error == Errc{} || mine.get(key) == std::to_string(done + 1)) ++done;
      }
    });
  };
  Child writers[] = {writer("a", Access::replica), writer("b", Access::remote)};
  REQUIRE(eventually([&] { return kv.size() == 2; }));
  for (int i = 0; i < 2; ++i) {
    const pid_t keeper = box.keeper_pid("kv");
    remove_segment(box, "kv");
    REQUIRE(eventually([&] { return kill(keeper, 0) != 0; }));
    const auto before = std::pair{kv.get("a"), kv.get("b")};
    REQUIRE(eventually([&] { return kv.get("a") != before.first && kv.get("b") != before.second; }));
  }
  *stop = true;
  for (Child& child : writers) CHECK(child.wait() == 0);
}

TEST_CASE("a daemon that is stopped just after the removal still saves the state") {
  Sandbox box;
  CHECK(Counter{"c", kSmall}.add(7) == 7);
  const pid_t keeper = box.keeper_pid("c");
  kill(keeper, SIGSTOP);
  remove_history(box, "c");
  remove_segment(box, "c");
  CHECK(box.stop_daemon() == 0);
  box.start_daemon();
  CHECK(Counter{"c"}.get() == 7);
}

TEST_CASE("a segment that is removed while the daemon is down gets no rival while clients have it") {
  for (const Durability durability : {Durability::async, Durability::memory}) {
    CAPTURE(durability);
    Sandbox box;
    {
      Counter attached{"c", {.settings = {.log_size = 1 << 20, .durability = durability}}};
      attached.add(7);
      CHECK(box.stop_daemon() == 0);
      remove_segment(box, "c");
      CHECK(contains(message_of(Errc::no_daemon, [] { Counter{"c"}; }), "has lost its segment"));
      box.start_daemon();
      CHECK(contains(message_of(Errc::in_use, [] { Counter{"c"}; }), "would be a second log"));
      CHECK(logs(box, "would be a second log"));
      CHECK(attached.get() == 7);
    }
    if (durability == Durability::async) {
      CHECK(Counter{"c"}.add(1) == 8);
      CHECK(logs(box, "warning: c: its segment was gone"));
    } else {
      CHECK(contains(message_of(Errc::damaged, [] { Counter{"c"}; }), "writes may be lost"));
      box.ok({"rm", "c"});
      CHECK(Counter{"c", kSmall}.get() == 0);
    }
  }
}

TEST_CASE("history that is removed while the daemon is down is an error, not an empty state") {
  Sandbox box;
  Counter counter{"c", kSmall};
  add_many(counter, 2 * kLogEntries);
  CHECK(box.stop_daemon() == 0);
  remove_history(box, "c");
  CHECK(error_of([&] { counter.get(); }) == Errc::damaged);
  box.start_daemon();
  REQUIRE(eventually([&] { return box.stat("c").status == "failed"; }));
  CHECK(contains(message_of(Errc::failed, [&] { counter.add(1); }), "missing from its history"));
}

TEST_CASE("a copy of an instance's directory shares nothing with the original") {
  const Sandbox original;
  Counter stored{"stored", {.settings = {.log_size = 1 << 20, .durability = Durability::sync}}};
  Counter volatile_one{"volatile", kSmall};
  stored.add(7);
  add_many(volatile_one, 2 * kLogEntries);
  {
    Sandbox copy;
    CHECK(copy.stop_daemon() == 0);
    REQUIRE(run({"cp", "-a", original.dir() + "/objects", copy.dir()}).status == 0);
    CHECK(error_of([] { Counter{"stored"}; }) == Errc::no_daemon);
    copy.start_daemon();
    CHECK(Counter{"stored"}.add(100) == 107);
    CHECK(contains(message_of(Errc::damaged, [] { Counter{"volatile"}; }), "is a copy of "));
    CHECK(access(copy.history_dir("volatile").c_str(), F_OK) != 0);
    copy.ok({"rm", "volatile"});
    copy.ok({"rm", "stored"});
  }
  CHECK(Counter{"stored", {.dir = original.dir()}}.add(1) == 8);
  CHECK(Counter{"volatile", {.dir = original.dir()}}.get() == 2 * kLogEntries);
  CHECK(!contains(original.daemon_log(), "was removed"));
}

TEST_CASE("a scribble on any part of a segment crashes nothing, and stored history stays good") {
  Sandbox box;
  Counter bystander{"c", {.access = Access::remote, .settings = kSmall.settings}};
  const shm::Geometry geometry = *shm::Geometry::fit(1 << 20, 128);
  const std::uint64_t bounds[] = {0,
                                  offsetof(shm::Header, geometry),
                                  offsetof(shm::Header, floor),
                                  offsetof(shm::Header, status),
                                  offsetof(shm::Header, durable),
                                  geometry.slots_offset(),
                                  geometry.announce_offset(),
                                  geometry.owners_offset(),
                                  geometry.cells_offset(),
                                  geometry.chunks_offset(),
                                  geometry.bytes()};
  Context random({}, seed());
  std::vector<std::string> segments;
  for (std::size_t part = 0; part + 1 < std::size(bounds); ++part) {
    CAPTURE(part);
    const std::string name = std::to_string(part);
    box.create(name, "kv", {"--durability", "async"});
    Kv kv{name, {.timeout = 20ms}};
    for (int i = 0; i < 50; ++i) kv.put(std::to_string(i), "kept");
    box.ok({"checkpoint", name});
    Kv{name}.put("journaled", "kept");
    Kv{name}.flush();

    std::string noise(bounds[part + 1] - bounds[part], '\0');
    for (char& byte : noise) byte = static_cast<char>(random.random());
    segments.push_back(box.segment_path(name));
    detail::PosixFile(detail::open_file(segments.back(), O_RDWR), name).write(bounds[part], noise);

    error_of([&] { kv.incr("later"); });  // it may work or throw
    for (const char* const command : {"stat", "clients", "dump"}) CHECK(box.cli({command, name}).status <= 1);
    CHECK(box.cli({"call", "--timeout", "0.02", name, "get", "7"}).status <= 1);
  }
  CHECK(box.cli({"ls"}).status == 0);
  CHECK(bystander.add(1) == 1);
  CHECK(box.stop_daemon() == 0);
  box.start_daemon();
  for (std::size_t part = 0; part < segments.size(); ++part)
    CHECK(box.cli({"checkpoint", std::to_string(part)}).status <= 1);
  CHECK(box.stop_daemon() == 0);
  CHECK(!contains(box.daemon_log(), "its keeper was killed"));
  CHECK(!contains(box.daemon_log(), "its keeper exited"));

  for (const std::string& segment : segments) unlink(segment.c_str());
  box.start_daemon();
  for (std::size_t part = 0; part < segments.size(); ++part) {
    CAPTURE(part);
    Kv kv{std::to_string(part)};
    for (int i = 0; i < 50; ++i) REQUIRE(kv.get(std::to_string(i)) == "kept");
    CHECK(kv.get("journaled") == "kept");
  }
}

TEST_SUITE_END();
