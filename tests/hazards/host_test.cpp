// Other users, other versions, odd names, a jumping clock and a strict kernel.
#include <doctest/doctest.h>
#include <fcntl.h>
#include <grp.h>
#include <linux/seccomp.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <unilog/counter.hpp>
#include <unilog/kv.hpp>

#include "libclient/core/attach/control.hpp"
#include "libclient/core/os/posix_files.hpp"
#include "shm_layout/layout.hpp"
#include "tests/hazards/host_support.hpp"
#include "tests/support/skip.hpp"

using namespace unilog;
using namespace unilog::test;

namespace {

struct LaterCounter {
  std::int64_t value = 0;
  std::int64_t add(std::int64_t amount) { return value += amount; }
};

constexpr uid_t kOwner = 60001;
constexpr uid_t kStranger = 60002;

mode_t mode_of(const std::string& path) {
  struct stat status {};
  expect(stat(path.c_str(), &status) == 0, "there is no " + path);
  return status.st_mode & 0777;
}

// The code of the Error that `action` throws for that user, or 0.
Errc error_as(uid_t user, gid_t group, const std::function<void()>& action) {
  Child child([&] {
    become(user, group);
    _exit(static_cast<int>(error_of(action)));
  });
  return static_cast<Errc>(child.wait());
}

void ping() { detail::ask_daemon(detail::InstanceDirectory(), {}, 30s); }

}  // namespace

template <>
inline constexpr auto unilog::type_of<LaterCounter> = type("counter", 2, method<&LaterCounter::add>("add"));

TEST_SUITE_BEGIN("host");

TEST_CASE("the asked mode holds under umask 077, and history is as private as the segment") {
  Sandbox box;
  box.kill_daemon();
  box.start_daemon([] { umask(077); });
  for (const std::string durability : {"memory", "sync"}) {
    for (const auto& [text, mode] : {std::pair{"0600", 0600U}, {"0640", 0640U}, {"0666", 0666U}}) {
      const std::string name = durability + text;
      CAPTURE(name);
      box.create(name, "counter", {"--mode", text, "--durability", durability});
      Counter{name}.add(1);
      box.ok({"checkpoint", name});
      CHECK(mode_of(box.segment_path(name)) == mode);
      CHECK(mode_of(box.dir() + "/objects/" + name + "/keeper.sock") == mode);
      detail::PosixDirectory history(box.history_dir(name));
      CHECK(history.list().size() >= 2);
      for (const std::string& file : history.list()) CHECK(mode_of(history.path(file)) == (mode & 0644));
    }
  }
}

TEST_CASE("root leaves nothing in a user's instance that the user cannot open") {
  if (!can_become_others()) {
    SKIP("it needs root");
    return;
  }
  Sandbox box;
  box.kill_daemon();
  REQUIRE(run({"chown", "-R", "60001:60001", box.dir()}).status == 0);
  // The build may lie where that user cannot reach it.
  const std::string program = box.scratch("unilogd");
  REQUIRE(run({"install", "-m", "755", kDaemonPath, program}).status == 0);
  box.start_daemon([&] {
    become(kOwner, kOwner);
    exec({program});
  });

  const mode_t before = umask(077);
  for (const std::string name : {"memory", "sync"}) {
    box.create(name, "counter", {"--durability", name});
    box.ok({"call", name, "add", "1"});
    for (const char* const command : {"checkpoint", "stat", "clients", "dump"}) box.ok({command, name});
    const Output foreign = run({"find", "-L", box.dir(), box.segment_path(name), "!", "-uid", "60001"});
    CHECK(foreign.out + foreign.err == "");
    CHECK(error_as(kOwner, kOwner, [&] { expect(Counter{name}.add(1) == 2); }) == Errc{});
  }
  umask(before);
  CHECK(box.stop_daemon() == 0);
  const Output refused = run({kDaemonPath});
  CHECK(refused.status == 1);
  CHECK(contains(refused.err, "belongs to user 60001"));
}

TEST_CASE("another user is refused, unless mode and group allow it") {
  const group* const members = getgrnam("daemon");
  if (!can_become_others() || members == nullptr) {
    SKIP("it needs root, and a group named daemon");
    return;
  }
  const gid_t member = members->gr_gid;
  Sandbox box;
  CHECK(error_as(kStranger, member, ping) == Errc::permission);
  box.kill_daemon();
  box.daemon_arguments() = {"--group", "daemon"};
  box.start_daemon();
  CHECK(error_as(kStranger, kStranger, ping) == Errc::permission);
  CHECK(error_as(kStranger, member, ping) == Errc{});
  CHECK(error_as(kStranger, kStranger, [] { Counter{"new", kSmall}; }) == Errc::permission);
  CHECK(error_as(kStranger, member, [] { Counter{"new", kSmall}.add(1); }) == Errc{});

  for (const auto& [name, mode] : {std::pair{"0600", 0600}, {"0640", 0640}, {"0660", 0660}, {"0664", 0664}}) {
    const std::string object = name;
    CAPTURE(object);
    box.create(object, "counter", {"--mode", object});
    Counter{object}.add(7);
    box.ok({"checkpoint", object});  // so that a reader needs history too
    for (const auto& [group, rights] : {std::pair{member, mode >> 3}, {kStranger, mode}}) {
      const Errc reading = (rights & 4) != 0 ? Errc{} : Errc::permission;
      const Errc writing = (rights & 2) != 0 ? Errc{} : Errc::permission;
      const auto get = [&](Access access) {
        return [&, access] { expect(Counter{object, {.access = access}}.get() == 7); };
      };
      CHECK(error_as(kStranger, group, get(Access::read_only)) == reading);
      CHECK(error_as(kStranger, group, get(Access::replica)) == writing);
      CHECK(error_as(kStranger, group, get(Access::remote)) == writing);
      CHECK(error_as(kStranger, group, [&] {
              detail::open_file(box.history_dir(object) + "/checkpoint", O_RDONLY);
            }) == reading);
    }
  }
}

TEST_CASE("another type or version is refused before any write, and both are named") {
  Sandbox box;
  box.create("c", "counter");
  const std::string missing_code = message_of(Errc::type_mismatch, [] { Shared<LaterCounter>{"new"}; });
  CHECK(contains(missing_code, "version 2 is needed, and the one loaded is version 1"));
  CHECK(box.cli({"stat", "new"}).status == 1);

  const detail::SocketAddress address(box.dir(), detail::kControlSocket);
  const detail::Fd peer(socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0));
  REQUIRE(connect(peer.get(), address.get(), detail::SocketAddress::kSize) == 0);
  std::string command = detail::frame({detail::Verb::remove, "c", "\1"});
  command[4] = 99;
  REQUIRE(write(peer.get(), command.data(), command.size()) > 0);
  std::string reply(1000, '\0');
  REQUIRE(read(peer.get(), reply.data(), reply.size()) > 0);
  CHECK(contains(reply, "the client speaks control protocol 99, and the daemon speaks 1"));

  CHECK(box.stop_daemon() == 0);
  const std::string segment = box.segment_path("c");
  std::string bytes = read_file(segment);
  CHECK(contains(message_of(Errc::type_mismatch, [] { Kv{"c"}; }), "counter version 1, not kv version"));
  CHECK(contains(message_of(Errc::type_mismatch, [] { Shared<LaterCounter>{"c"}; }),
                 "counter version 1, not counter version 2"));
  CHECK((read_file(segment) == bytes));

  bytes[offsetof(shm::Header, version)] = 99;
  write_file(segment, bytes);
  const std::string both =
      "format version 99, and this program knows version " + std::to_string(shm::kFormatVersion);
  CHECK(contains(message_of(Errc::version_mismatch, [] { Counter{"c"}; }), both));
  box.start_daemon();
  CHECK(eventually([&] { return contains(box.daemon_log(), both); }));
  CHECK((read_file(segment) == bytes));
}

TEST_CASE("a name works or is refused, by the library and by the daemon, and none collides or escapes") {
  const Sandbox box;
  const std::vector<std::string> good{std::string(127, 'N') + "1",
                                      std::string(127, 'N') + "2",
                                      "a",
                                      "a.",
                                      "a..b",
                                      "a.new",
                                      "a:b@c+d",
                                      "A",
                                      "control.sock"};
  for (const std::string& name : good) CHECK(Counter{name, kSmall}.add(1) == 1);

  const std::vector<std::string> bad{"",
                                     ".",
                                     "..",
                                     "../out",
                                     "a/b",
                                     "/a",
                                     "a/",
                                     ".hidden",
                                     "-a",
                                     "a b",
                                     " ",
                                     "a\n",
                                     "größe",
                                     std::string("a\0b", 3),
                                     std::string(129, 'n'),
                                     std::string(300, 'n')};
  const std::string creation = detail::encode(detail::Creation{"counter", std::nullopt, kSmall.settings});
  for (const std::string& name : bad) {
    CAPTURE(name);
    CHECK(contains(message_of(Errc::invalid_argument, [&] { Counter{name}; }), "cannot name an object; use"));
    for (const detail::Command& command :
         {detail::Command{detail::Verb::create, name, creation}, {detail::Verb::remove, name, "\1"}}) {
      CHECK(error_of([&] { detail::ask_daemon(detail::InstanceDirectory(), command, 30s); }) ==
            Errc::invalid_argument);
    }
  }
  CHECK(detail::PosixDirectory(box.dir() + "/objects").list().size() == good.size());
  CHECK(detail::PosixDirectory(box.dir()).list().size() == 4);  // that, the socket and two lock files
}

TEST_CASE("a directory's path may be long and odd, and one that is too long is refused") {
  const Sandbox box;
  std::string dir = box.scratch("größe, with blanks");
  while (dir.size() < 3000) dir += "/" + std::string(200, 'd');
  const Child daemon([&] { exec({kDaemonPath, "--dir", dir, "--log-level", "error"}); });
  REQUIRE(run({kCliPath, "--dir", dir, "ping", "--wait", "30"}).status == 0);
  const std::string name(128, 'n');
  CHECK(Counter{name, {.dir = dir, .access = Access::remote, .settings = kSmall.settings}}.add(1) == 1);
  CHECK(run({kCliPath, "--dir", dir, "checkpoint", name}).status == 0);
  CHECK(Counter{name, {.dir = dir}}.add(1) == 2);
  CHECK(run({kCliPath, "--dir", dir, "rm", name}).status == 0);

  const std::string endless = dir + dir;
  CHECK(contains(message_of(Errc::system, [&] { Counter{"c", {.dir = endless}}; }), "too long"));
  const Output refused = run({kDaemonPath, "--dir", endless});
  CHECK(refused.status == 1);
  CHECK(contains(refused.err, "too long"));
}

TEST_CASE("a wall clock that jumps by hours evicts nothing, and changes no wait") {
  for (const long jump : {3600, -3600}) {
    CAPTURE(jump);
    Sandbox box;
    box.kill_daemon();
    setenv("CLOCK_JUMP", std::to_string(jump).c_str(), 1);
    const auto first = std::chrono::system_clock::now();
    REQUIRE(std::chrono::round<std::chrono::hours>(std::chrono::system_clock::now() - first).count() ==
            jump / 3600);
    box.start_daemon([] {
      setenv("LD_PRELOAD", (kModuleDir + "/libjumping_clock.so").c_str(), 1);
      setenv("ASAN_OPTIONS", "verify_asan_link_order=0", 1);
    });

    Kv kv{"kv", kSmall};
    Child paused([] {
      Kv mine{"kv"};
      mine.put("paused", "");
      pause();
    });
    REQUIRE(eventually([&] { return kv.size() == 1; }));
    paused.pause();
    kv.put("lasting", "", 30min);
    kv.put("brief", "", 50ms);
    // Only the keeper's own timer makes this entry, and only its timer commits it.
    CHECK(kv.wait_for_change(3, 30s));
    CHECK(eventually([&] { return box.stat("kv").durable >= 4; }));
    CHECK(!kv.get("brief"));
    CHECK(kv.ttl("lasting") > 25min);
    CHECK(kv.ttl("lasting") <= 30min);

    const auto start = std::chrono::steady_clock::now();
    CHECK(!kv.wait_for_change(UINT64_MAX, 600ms));
    CHECK(std::chrono::steady_clock::now() - start >= 600ms);
    CHECK(box.stat("kv").clients.size() == 2);
    CHECK(box.stat("kv").reaped == 0);
    unsetenv("CLOCK_JUMP");
  }
}

TEST_CASE("where io_uring is denied the daemon says so once, and keeps its promises") {
  if (!can_filter_system_calls()) {
    SKIP("seccomp is not permitted");
    return;
  }
  // Docker's filter and the sysctl give EPERM, a low memlock limit ENOMEM, and systemd's filter kills.
  using Denial = std::pair<long, std::uint32_t>;
  for (const Denial& denial : {Denial{SYS_io_uring_setup, SECCOMP_RET_ERRNO | EPERM},
                               {SYS_io_uring_setup, SECCOMP_RET_ERRNO | ENOMEM},
                               {SYS_io_uring_enter, SECCOMP_RET_ERRNO | ENOSYS},
                               {SYS_io_uring_setup, SECCOMP_RET_KILL_PROCESS}}) {
    CAPTURE(denial.second);
    Sandbox box;
    box.kill_daemon();
    write_file(box.scratch("daemon.log"), "");
    box.start_daemon([&] { filter_system_call(denial.first, denial.second); });
    box.create("c", "counter", {"--durability", "sync"});
    CHECK(Counter{"c"}.add(1) == 1);
    box.ok({"checkpoint", "c"});
    CHECK(Counter{"c"}.add(1) == 2);
    CHECK(occurrences(box.daemon_log(), "io_uring is not available") == 1);
    box.kill_daemon();
    unlink(box.segment_path("c").c_str());
    box.start_daemon();
    CHECK(Counter{"c"}.get() == 2);
  }
}

TEST_SUITE_END();
