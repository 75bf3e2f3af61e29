// Time namespaces, and shared memory that is new within one boot.
#include <doctest/doctest.h>
#include <linux/seccomp.h>
#include <sched.h>
#include <sys/mount.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <filesystem>
#include <unilog/counter.hpp>
#include <unilog/kv.hpp>
#include <unilog/lease.hpp>
#include <unilog/ratelimit.hpp>

#include "libclient/core/attach/attachment.hpp"
#include "libclient/core/os/text.hpp"
#include "tests/hazards/host_support.hpp"
#include "tests/support/skip.hpp"

using namespace unilog;
using namespace unilog::test;
using detail::cat;

TEST_SUITE_BEGIN("containers");

namespace {

constexpr std::chrono::seconds kDay = 24h;

// Children that are forked from now on have clocks that are this far ahead of the host's.
void shift_children(std::chrono::seconds offset) {
  expect(enter_namespaces(CLONE_NEWTIME), "cannot make a time namespace");
  write_file("/proc/self/timens_offsets",
             cat("boottime ", offset.count(), " 500\nmonotonic ", 2 * offset.count(), " 0\n"));
}

// For a process with one thread.
void shift_self(std::chrono::seconds offset) {
  shift_children(offset);
  const detail::Fd space = detail::open_file("/proc/self/ns/time_for_children", 0);
  expect(setns(space.get(), CLONE_NEWTIME) == 0, "cannot enter the time namespace");
}

bool succeeds(const std::function<void()>& body) { return Child(body).wait() == 0; }

bool succeeds_shifted(std::chrono::seconds offset, const std::function<void()>& body) {
  return succeeds([&] {
    shift_children(offset);
    expect(succeeds(body));
  });
}

bool can_shift() {
  return succeeds([] {
    close(STDERR_FILENO);
    shift_self(kDay);
  });
}

bool keeps_wall_time(const std::string& name) {
  const detail::Attachment view(detail::InstanceDirectory(), name, detail::Attachment::Purpose::inspector);
  return std::chrono::abs(view.object().clock() - std::chrono::system_clock::now()) < 10min;
}

// One thing of each kind that lasts an hour.
struct Timed {
  Lease lease{"lease", kSmall};
  Kv kv{"kv", kSmall};
  RateLimit limit{"limit", kSmall};

  Timed() {
    expect(lease.acquire("job", "first", 1h).has_value());
    kv.put("key", "value", 1h);
    expect(admits());
  }
  bool admits() { return limit.acquire("caller", {1, 1h}).granted; }
  void expect_unexpired() {
    expect(!lease.acquire("job", "second", 1h), "a lease that is held was taken");
    expect(kv.get("key") == "value" && kv.ttl("key") > 30min, "a key has expired");
    expect(!admits(), "the limit has refilled");
    expect(keeps_wall_time("kv"), "the clock is wrong");
  }
};

void expect_expiry() {
  Kv kv{"kv"};
  kv.put("brief", "value", 20ms);
  Kv reader{"kv", {.access = Access::read_only}};  // so it is the keeper that ends it
  expect(eventually([&] { return !reader.get("brief"); }), "a key does not expire");
}

// Leaves the object as release 0.1.0 would have made it.
void forget_origin(const Sandbox& box, const std::string& name) {
  expect(unlink(cat(box.dir(), "/objects/", name, "/origin").c_str()) == 0);
}

// The old one is gone first, so the new one is likely to get its device number.
void renew_shared_memory(std::optional<PrivateSharedMemory>& memory, const std::string& size = "16m") {
  memory.reset();
  expect(static_cast<bool>(memory.emplace(size)));
}

}  // namespace

TEST_CASE("handles in other time namespaces, new or inherited, agree on every expiry") {
  if (!can_shift()) {
    SKIP("time namespaces are not permitted");
    return;
  }
  const Sandbox box;
  Timed timed;
  CHECK(succeeds_shifted(kDay, [&] {
    timed.expect_unexpired();
    expect(!Lease{"lease", {.access = Access::remote}}.acquire("job", "third", 1h));
    expect(box.cli({"call", "kv", "get", "key"}).status == 0);
    expect(succeeds_shifted(3 * kDay, [&] { timed.expect_unexpired(); }));
    expect_expiry();
  }));
  CHECK_NOTHROW(timed.expect_unexpired());
}

TEST_CASE("a daemon may be in a time namespace, and in another after a restart") {
  if (!can_shift()) {
    SKIP("time namespaces are not permitted");
    return;
  }
  Sandbox box;
  const auto restart = [&](std::chrono::seconds offset) {
    CHECK(box.stop_daemon() == 0);
    box.start_daemon([=] { shift_self(offset); });
  };
  restart(2 * kDay);
  Timed timed;
  for (const std::chrono::seconds offset : {2 * kDay, 5 * kDay, 0 * kDay}) {
    restart(offset);
    CHECK_NOTHROW(expect_expiry());
    CHECK_NOTHROW(timed.expect_unexpired());
    CHECK(succeeds_shifted(kDay, [&] { timed.expect_unexpired(); }));
  }
}

TEST_CASE("a process that cannot learn its offset is refused the clock, and nothing else") {
  if (!can_shift()) {
    SKIP("time namespaces are not permitted");
    return;
  }
  const Sandbox box;
  Timed timed;
  const auto refused = [](const std::string& remedy) {
    const auto acquire = [] { static_cast<void>(Lease{"lease"}.acquire("job", "second", 1h)); };
    expect(contains(message_of(Errc::invalid_argument, acquire), remedy), "it was not refused");
    Counter{"c", kSmall}.add(1);
  };
  CHECK(succeeds([&] {
    shift_children(kDay);  // the offsets in /proc are now not its own, but the host has none
    timed.expect_unexpired();
  }));
  CHECK(succeeds_shifted(kDay, [&] {
    shift_children(0s);
    refused("open the object before unshare");
  }));
  CHECK(succeeds_shifted(kDay, [&] {
    expect(enter_namespaces(CLONE_NEWNS) && mount(nullptr, "/", nullptr, MS_REC | MS_PRIVATE, nullptr) == 0 &&
           mount("tmpfs", "/proc", "tmpfs", 0, nullptr) == 0);
    refused("mount a /proc");
  }));
  CHECK_NOTHROW(timed.expect_unexpired());
}

TEST_CASE("a segment with no record of its time namespace gets one, or is replaced with its state") {
  if (!can_shift()) {
    SKIP("time namespaces are not permitted");
    return;
  }
  Sandbox box;
  Timed timed;
  for (const bool on_host : {true, false}) {
    CAPTURE(on_host);
    const std::string segment = box.segment_path("lease");
    CHECK(box.stop_daemon() == 0);
    forget_origin(box, "lease");
    CHECK(!Lease{"lease"}.acquire("job", "second", 1h));
    CHECK(succeeds_shifted(kDay, [] {
      const auto acquire = [] { static_cast<void>(Lease{"lease"}.acquire("job", "second", 1h)); };
      expect(contains(message_of(Errc::version_mismatch, acquire), "start the unilogd of this release"));
    }));
    box.start_daemon([=] { on_host ? void() : shift_self(2 * kDay); });
    REQUIRE(eventually([&] { return box.cli({"checkpoint", "lease"}).status == 0; }));
    CHECK((box.segment_path("lease") == segment) == on_host);
    CHECK(succeeds_shifted(kDay, [&] { timed.expect_unexpired(); }));
    CHECK(keeps_wall_time("lease"));
  }
}

TEST_CASE("after a container's restart memory objects start empty, and the others keep state and time") {
  std::optional<PrivateSharedMemory> memory{std::in_place, "16m"};
  if (!*memory || !can_filter_system_calls()) {
    SKIP("mount namespaces or seccomp are not permitted");
    return;
  }
  for (const bool has_id : {true, false}) {
    CAPTURE(has_id);
    Sandbox box;
    const auto start = [&] {
      box.start_daemon([=] { has_id ? void() : filter_system_call(SYS_statfs, SECCOMP_RET_ERRNO | ENOSYS); });
    };
    box.kill_daemon();
    start();
    Counter{"c", kSmall}.add(7);
    box.create("lease", "lease", {"--durability", "sync"});
    REQUIRE(Lease{"lease"}.acquire("job", "first", 1h));
    box.kill_daemon();
    renew_shared_memory(memory);
    if (has_id) CHECK(box.cli({"verify", "c"}).status == 0);
    start();
    CHECK(Counter{"c"}.add(1) == 1);
    CHECK(!Lease{"lease"}.acquire("job", "second", 1h));
    CHECK((keeps_wall_time("c") && keeps_wall_time("lease")));
    CHECK(contains(box.daemon_log(), "as when a container has restarted"));
    CHECK(!contains(box.daemon_log(), "RemoveIPC"));

    // RemoveIPC leaves the same shared memory just as empty.
    box.kill_daemon();
    for (const auto& entry : std::filesystem::directory_iterator("/dev/shm"))
      std::filesystem::remove_all(entry);
    start();
    CHECK(contains(message_of(Errc::damaged, [] { Counter{"c"}; }), "RemoveIPC"));
    CHECK(box.cli({"verify", "c"}).status == 1);
  }
}

TEST_CASE("a memory object of the last release survives a restart into shared memory that is full at first") {
  std::optional<PrivateSharedMemory> memory{std::in_place, "16m"};
  if (!*memory) {
    SKIP("mount namespaces are not permitted");
    return;
  }
  Sandbox box;
  Counter{"c", kSmall}.add(7);
  box.kill_daemon();
  forget_origin(box, "c");
  box.start_daemon();
  CHECK(Counter{"c", {.access = Access::remote}}.get() == 7);
  box.kill_daemon();
  renew_shared_memory(memory, "512k");
  box.start_daemon();
  for (int i = 0; i < 2; ++i) CHECK(contains(message_of(Errc::system, [] { Counter{"c"}; }), "--shm-size"));
  REQUIRE(mount(nullptr, "/dev/shm", nullptr, MS_REMOUNT, "size=16m") == 0);
  CHECK(eventually([] { return error_of([] { Counter{"c"}; }) == Errc{}; }));
  CHECK(Counter{"c"}.get() == 0);
}

TEST_CASE("a command that has other shared memory than a running keeper does not take that for a restart") {
  if (!succeeds([] { _exit(PrivateSharedMemory("1m") ? 0 : 1); })) {
    SKIP("mount namespaces are not permitted");
    return;
  }
  const Sandbox box;
  Counter{"c", kSmall}.add(7);
  CHECK(succeeds([&] {
    const PrivateSharedMemory other("1m");
    const Output output = box.cli({"backup", "c", box.scratch("backup")});
    expect(output.status != 0 && contains(output.err, "has another /dev/shm"), output.out + output.err);
  }));
}

TEST_SUITE_END();
