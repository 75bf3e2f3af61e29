// The locks in an instance's directory. These cases matter most on overlayfs, where they run too.
#include <doctest/doctest.h>
#include <fcntl.h>
#include <linux/seccomp.h>
#include <sys/mount.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include <csignal>
#include <filesystem>
#include <unilog/counter.hpp>

#include "daemon/objects/lifecycle.hpp"
#include "libclient/core/attach/attachment.hpp"
#include "libclient/core/os/text.hpp"
#include "tests/hazards/host_support.hpp"
#include "tests/support/skip.hpp"

using namespace unilog;
using namespace unilog::test;
using detail::cat;

TEST_SUITE_BEGIN("locks");

namespace {

const std::vector<std::string> kSync{"--durability", "sync"};

// What a daemon says that must refuse to start. `prepare` runs in its process first.
std::string refusal(const Sandbox& box, std::vector<std::string> arguments,
                    const std::function<void()>& prepare = {}) {
  const std::string log = box.scratch("refused.log");
  Child daemon([&] {
    expect(std::freopen(log.c_str(), "w", stderr) != nullptr);
    if (prepare) prepare();
    arguments.insert(arguments.begin(), kDaemonPath);
    exec(arguments);
  });
  return eventually([&] { return !daemon.running(); }) && daemon.wait() == 1 ? read_file(log)
                                                                             : "(it started)";
}

// A process that has "c" open, and has closed every descriptor.
Child start_holder(Access access) {
  const auto ready = make_shared_across_forks<std::atomic<bool>>();
  Child holder([&] {
    const Counter counter{"c", {.access = access}};
    for (const int fd : open_descriptors()) close(fd);
    *ready = true;
    pause();
  });
  expect(eventually([&] { return ready->load(); }));
  return holder;
}

}  // namespace

TEST_CASE("a second daemon is refused and changes nothing, also once the lock files are deleted") {
  const Sandbox box;
  box.create("c", "counter", kSync);
  Counter counter{"c"};
  const auto before = std::filesystem::status(box.dir()).permissions();
  std::string group = run({"id", "-gn"}).out;
  group.pop_back();
  for (const std::int64_t round : {1, 2}) {
    CHECK(contains(refusal(box, {"--group", group}), "another unilogd serves"));
    CHECK(std::filesystem::status(box.dir()).permissions() == before);
    CHECK(counter.add(1) == round);
    box.ok({"ping"});
    for (const char* const lock : {"/daemon.lock", "/objects/c/keeper.lock"})
      unlink((box.dir() + lock).c_str());
  }
}

TEST_CASE("a keeper touches no file while another holds the lock or the slot") {
  for (const bool by_slot : {false, true}) {
    CAPTURE(by_slot);
    Sandbox box;
    box.create("c", "counter", kSync);
    CHECK(Counter{"c"}.add(7) == 7);
    box.kill_daemon();
    const std::string journal = box.history_dir("c") + "/journal-00000000000000000000";
    const std::string draft = box.history_dir("c") + "/draft-1";
    const std::string being_written = read_file(journal) + "half a block";
    write_file(journal, being_written);
    write_file(draft, "half a checkpoint");

    const auto holding = make_shared_across_forks<std::atomic<bool>>();
    Child rival([&] {
      detail::FileLock lock;
      detail::Attachment segment(detail::InstanceDirectory(), "c", detail::Attachment::Purpose::daemon);
      if (by_slot) {
        expect(eventually([&] { return segment.locks().try_lock(shm::daemon_slot(segment.object().log)); }));
      } else {
        daemon::lock_or_throw(lock, box.dir() + "/objects/c/keeper.lock", 30s, "it is held");
      }
      *holding = true;
      pause();
    });
    REQUIRE(eventually([&] { return holding->load(); }));
    box.start_daemon();
    REQUIRE(eventually([&] { return contains(box.daemon_log(), "c' has failed: another"); }));
    CHECK((read_file(journal) == being_written));
    CHECK(access(draft.c_str(), F_OK) == 0);
    rival.kill();
    CHECK(Counter{"c"}.add(1) == 8);
  }
}

TEST_CASE("a lock whose directory is replaced during the wait is taken on the new file") {
  const Sandbox box;
  const std::string dir = box.scratch("object");
  std::filesystem::create_directory(dir);
  detail::FileLock old;
  daemon::lock_or_throw(old, dir + "/lock", 0s, "it is held");
  Child waiter([&] {
    old = {};
    detail::FileLock lock;
    daemon::lock_or_throw(lock, dir + "/lock", 60s, "it is held");
    pause();
  });
  REQUIRE(eventually([&] { return asleep(waiter.pid()); }));
  const std::string other = box.scratch("replacement");
  std::filesystem::create_directory(other);
  const detail::Fd fresh = detail::open_file(other + "/lock", O_RDWR | O_CREAT);
  REQUIRE(renameat2(AT_FDCWD, other.c_str(), AT_FDCWD, dir.c_str(), RENAME_EXCHANGE) == 0);
  old = {};
  CHECK(eventually([&] { return detail::byte_locked_by_another(fresh.get(), 0); }));
}

TEST_CASE("a handle keeps its object from removal and from a second log, with every descriptor closed") {
  for (const Access access : {Access::replica, Access::read_only, Access::remote}) {
    CAPTURE(access);
    Sandbox box;
    box.create("c", "counter", kSync);
    Counter{"c"}.add(7);
    Child holder = start_holder(access);
    CHECK(contains(box.cli({"rm", "c"}).err, "is in use"));

    CHECK(box.stop_daemon() == 0);
    REQUIRE(unlink(box.segment_path("c").c_str()) == 0);
    box.start_daemon();
    CHECK(contains(message_of(Errc::in_use, [] { Counter{"c"}; }), "would be a second log"));
    CHECK(contains(box.cli({"rm", "c"}).err, "is in use"));
    CHECK(contains(box.cli({"repair", "c", "--apply"}).err, "would be a second log"));
    holder.kill();
    CHECK(eventually([] { return error_of([] { Counter{"c"}; }) == Errc{}; }));
    CHECK(Counter{"c"}.get() == 7);
    box.ok({"rm", "c"});
  }
}

TEST_CASE("a child of a bare clone does not keep its parent's object in use") {
  const Sandbox box;
  box.create("c", "counter");
  std::optional<Counter> counter{std::in_place, "c"};
  const auto child = static_cast<pid_t>(syscall(SYS_clone, SIGCHLD, 0, 0, 0, 0));
  if (child == 0) _exit(pause());
  REQUIRE(child > 0);
  CHECK(contains(box.cli({"rm", "c"}).err, "is in use"));
  counter.reset();
  CHECK(box.cli({"rm", "c"}).err == "");
  kill(child, SIGKILL);
  waitpid(child, nullptr, 0);
}

TEST_CASE("a file system that refuses locks, or grants all of them, is refused at start") {
  if (!can_filter_system_calls()) {
    SKIP("seccomp is not permitted");
    return;
  }
  Sandbox box;
  CHECK(box.stop_daemon() == 0);
  for (const std::uint32_t error : {ENOLCK, 0}) {
    CAPTURE(error);
    const std::uint32_t action = SECCOMP_RET_ERRNO | error;
    for (const std::string& said :
         {refusal(box, {}, [=] { filter_system_call(SYS_flock, action); }),
          refusal(box, {}, [=] { filter_command(SYS_fcntl, F_OFD_SETLK, action); })}) {
      CHECK(contains(said, "locks do not hold on the file system of " + box.dir()));
      CHECK(contains(said, "put the instance on a local one"));
    }
  }
}

TEST_CASE("overlayfs is refused as shared memory, and for the instance if the kernel lists no locks") {
  Sandbox box;
  CHECK(box.stop_daemon() == 0);
  const Overlay overlay;
  if (!overlay) {
    SKIP("overlayfs cannot be mounted");
    return;
  }
  const auto with_mount = [&](const std::string& what, const char* where) {
    return refusal(box, {"--dir", overlay.dir() + "/instance"}, [&] {
      expect(enter_namespaces(CLONE_NEWNS) && mount(what.c_str(), where, nullptr, MS_BIND, nullptr) == 0);
    });
  };
  CHECK(contains(with_mount(overlay.dir(), "/dev/shm"), "mount a tmpfs there"));
  CHECK(contains(with_mount("/dev/null", "/proc/locks"), "let unilogd read /proc/locks"));
}

TEST_SUITE_END();
