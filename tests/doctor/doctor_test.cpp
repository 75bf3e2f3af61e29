// unilog doctor: each finding appears with its cause, and goes with its remedy.
#include <doctest/doctest.h>
#include <fcntl.h>
#include <grp.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sched.h>
#include <sys/mount.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <filesystem>
#include <sstream>
#include <unilog/counter.hpp>

#include "daemon/base/uring_files.hpp"
#include "daemon/objects/lifecycle.hpp"
#include "libclient/core/attach/board_use.hpp"
#include "libclient/core/os/text.hpp"
#include "tests/support/sandbox.hpp"
#include "tests/support/skip.hpp"

using namespace unilog;
using namespace unilog::test;
using detail::cat;
namespace fs = std::filesystem;

namespace {

constexpr uid_t kStranger = 54321;

// What the doctor says after `prepare` has run in its process.
std::string doctor_after(const Sandbox& box, const std::function<void()>& prepare) {
  Child child([&] {
    dup2(open(box.scratch("report").c_str(), O_WRONLY | O_CREAT | O_TRUNC, 0600), STDOUT_FILENO);
    prepare();
    exec({kCliPath, "doctor"});
  });
  REQUIRE(child.wait() <= 1);
  return read_file(box.scratch("report"));
}

void enter_private_mounts() {
  if (unshare(CLONE_NEWNS) != 0 || mount(nullptr, "/", nullptr, MS_REC | MS_PRIVATE, nullptr) != 0) _exit(77);
}

void cover(const char* path, const char* options = "") {
  expect(mount("tmpfs", path, "tmpfs", 0, options) == 0, cat("cannot mount on ", path));
}

bool may_mount() {
  if (Child(enter_private_mounts).wait() == 0) return true;
  SKIP("a private mount namespace is not permitted");
  return false;
}

// The remedy of the finding that holds `cause`, or nothing.
std::string remedy(const std::string& report, const std::string& cause) {
  const std::size_t found = report.find(cause);
  if (found == std::string::npos) return "";
  std::string line;
  std::getline(std::istringstream(report.substr(report.find("remedy: ", found) + 8)), line);
  return line;
}

std::string orphans_of(const std::string& instance, const Sandbox& asker) {
  return remedy(asker.cli({"doctor"}).out, cat("were made for ", instance, ","));
}

std::vector<std::string> shared_paths(const Sandbox& box, const std::string& name) {
  std::vector<std::string> paths;
  for (const std::string& shared : daemon::shared_names(box.dir() + "/objects/" + name)) {
    paths.insert(paths.end(), {"/dev/shm/" + shared, cat("/dev/shm/", shared, ".owner")});
  }
  return paths;
}

long count_present(const std::vector<std::string>& paths) {
  return std::count_if(paths.begin(), paths.end(),
                       [](const std::string& path) { return fs::exists(fs::symlink_status(path)); });
}

}  // namespace

TEST_CASE("a sound instance has no problem, and the doctor changes nothing") {
  Sandbox box;
  box.create("hits", "counter");
  box.create("books", "kv", {"--durability", "sync", "--mode", "0640"});
  const Output sound = box.cli({"doctor"});
  CHECK_MESSAGE(sound.status == 0, sound.out);
  CHECK(!contains(sound.out, box.dir()));
  CHECK(contains(box.ok({"doctor", "--json"}), R"({"level":"ok","check":"daemon",)"));

  box.stop_daemon();
  const std::vector<std::string> listing{
      "find", "-L", box.dir(), box.segment_path("hits"), "-printf", "%p %s %m %T@ %C@\n"};
  const std::string before = run(listing).out;
  const Output stopped = box.cli({"doctor"});
  CHECK(stopped.status == 1);
  CHECK(remedy(stopped.out, "no unilogd serves").starts_with("unilogd --dir " + box.dir()));
  CHECK(contains(stopped.out, "'hits' has no keeper"));
  CHECK(run(listing).out == before);

  CHECK(run({kCliPath, "doctor", "--dir", box.scratch("nothing")}).status == 1);
  CHECK(!fs::exists(box.scratch("nothing")));
}

TEST_CASE("a paused daemon is told from a missing one") {
  Sandbox box;
  box.daemon().pause();
  CHECK(contains(remedy(box.cli({"doctor"}).out, "unilogd runs, but"), "resume"));
}

TEST_CASE("objects in trouble") {
  Sandbox box;
  for (const char* name : {"failed", "unsaved", "scribbled"}) box.create(name, "counter");
  box.create("crowded", "counter", {"--max-clients", "1"});
  const Counter only{"crowded"};
  box.stop_daemon();
  daemon::set_status(detail::InstanceDirectory(), "failed", shm::Status::failed, "entry 7 crashed it");
  daemon::set_status(detail::InstanceDirectory(), "unsaved", std::nullopt, "the disk is full");
  write_file(box.segment_path("scribbled"), std::string(4096, 'x'));

  const std::string report = box.cli({"doctor"}).out;
  CHECK(contains(remedy(report, "'failed' has failed: entry 7 crashed it"), "unilog repair failed"));
  CHECK(contains(report, "'unsaved' is not being saved: the disk is full"));
  CHECK(contains(report, "'scribbled' cannot be opened"));
  CHECK(contains(remedy(report, "'crowded' has no free client slot"), "--max-clients"));
}

TEST_CASE("a kv for which shared memory is too small") {
  Sandbox box;
  box.create("pages", "kv");
  box.ok({"checkpoint", "pages"});
  box.stop_daemon();
  CHECK(!contains(box.cli({"doctor"}).out, "shared copy"));
  const detail::Attachment keeper(detail::InstanceDirectory(), "pages", detail::Attachment::Purpose::daemon);
  const detail::BoardUse use(keeper, detail::keyed_kv());
  use.board()->header().wanted_free.set(UINT64_MAX);
  keeper.object().log.header().table.store(shm::kOnlyBoard);

  const std::string report = box.cli({"doctor"}).out;
  CHECK(contains(remedy(report, "'pages' refuses writes"), "unilog set pages --max-bytes"));
  CHECK(contains(remedy(report, "'pages' has no shared copy"), "--shm-size"));
  CHECK(contains(box.stat("pages").error, "unilog set pages --max-bytes"));
  CHECK(contains(box.ok({"stat", "pages", "--json"}), R"("shared_copy":false)"));
}

TEST_CASE("memory that a log and a table have yet to take counts against shared memory") {
  if (!may_mount()) return;
  Child child([] {
    enter_private_mounts();
    cover("/dev/shm", "size=1G");
    const Sandbox box;
    box.create("log", "counter", {"--durability", "async", "--log-size", "512M"});
    expect(contains(box.cli({"doctor"}).out, "ok       shared-memory"));
    box.create("table", "kv", {"--durability", "async", "--max-bytes", "768M"});
    expect(contains(remedy(box.cli({"doctor"}).out, "of the objects may need"), "--shm-size=2G"));
  });
  CHECK(child.wait() == 0);
}

TEST_CASE("wrong modes, and remedies that work in a shell") {
  const Sandbox box;
  box.create("hits", "counter");
  for (const std::string& path : {box.segment_path("hits"), box.dir(), box.dir() + "/objects/hits/manifest",
                                  box.history_dir("hits") + "/"}) {
    REQUIRE(chmod(path.c_str(), 0777) == 0);
    const Output output = box.cli({"doctor"});
    CHECK(output.status == 1);
    CHECK(run({"sh", "-c", remedy(output.out, path + " has mode 0777, which allows too much")}).status == 0);
    CHECK(box.cli({"doctor"}).status == 0);
  }
}

TEST_CASE("a wrong owner, and a user without access") {
  if (geteuid() != 0) {
    SKIP("only root can act as another user");
    return;
  }
  const Sandbox box;
  box.create("hits", "counter");
  REQUIRE(chown(box.segment_path("hits").c_str(), kStranger, -1) == 0);
  CHECK(remedy(box.cli({"doctor"}).out, "belongs to 54321") == "chown root " + box.segment_path("hits"));

  const std::string copy = box.scratch("unilog");  // the build directory may be private
  fs::copy_file(kCliPath, copy);
  const std::string report = doctor_after(box, [&] {
    expect(setgroups(0, nullptr) == 0 && setgid(kStranger) == 0 && setuid(kStranger) == 0);
    exec({copy, "doctor"});
  });
  CHECK(contains(remedy(report, "may not connect"), "--group"));
  CHECK(contains(report, "may not list"));
}

TEST_CASE("a small and a full shared-memory mount") {
  if (!may_mount()) return;
  const Sandbox box;
  const auto with = [&](const char* size) {
    return doctor_after(box, [&] {
      enter_private_mounts();
      cover("/dev/shm", size);
    });
  };
  CHECK(contains(remedy(with("size=64M"), "warning  shared-memory: /dev/shm has 64M free of 64M"),
                 "--shm-size=1G"));
  CHECK(contains(with("size=512K"), "problem  shared-memory"));
  CHECK(contains(with("size=1G"), "ok       shared-memory"));
}

TEST_CASE("io_uring denied by seccomp") {
  const auto deny = [] {
    sock_filter rules[] = {BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(seccomp_data, nr)),
                           BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_io_uring_setup, 0, 1),
                           BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | EPERM),
                           BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW)};
    const sock_fprog filter{std::size(rules), rules};
    if (prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) != 0 ||
        prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &filter) != 0)
      _exit(77);
  };
  if (Child(deny).wait() != 0) {
    SKIP("seccomp is not permitted");
    return;
  }
  const Sandbox box;
  CHECK(contains(remedy(doctor_after(box, deny), "io_uring: it is denied here (Operation not permitted)"),
                 "seccomp"));
  CHECK(contains(box.cli({"doctor"}).out, "ok       io_uring") == !daemon::io_uring_problem());
}

TEST_CASE("RemoveIPC, by logind's files") {
  if (!may_mount()) return;
  const Sandbox box;
  using Files = std::vector<std::pair<std::string, std::string>>;
  const auto warns = [&](uid_t owner, const Files& files) {
    REQUIRE(chown(box.dir().c_str(), owner, -1) == 0);
    const std::string report = doctor_after(box, [&] {
      enter_private_mounts();
      for (const char* path : {"/run", "/etc", "/var/lib"}) cover(path);
      for (const auto& [path, content] : files) {
        fs::create_directories(fs::path(path).parent_path());
        write_file(path, content);
      }
    });
    REQUIRE(contains(report, "RemoveIPC: "));
    return remedy(report, "warning  RemoveIPC").starts_with("loginctl enable-linger 54321");
  };
  const Files::value_type running{"/run/systemd/system/some.service", ""};
  const Files::value_type off{"/etc/systemd/logind.conf", "[Login]\nRemoveIPC = No\n"};
  CHECK(warns(kStranger, {running, {off.first, "[Login]\n#RemoveIPC=no\n"}}));
  CHECK(warns(kStranger, {running, off, {"/run/systemd/logind.conf.d/z.conf", "[Login]\nRemoveIPC=yes\n"}}));
  CHECK(!warns(kStranger, {running, off}));
  CHECK(!warns(kStranger, {running, {"/var/lib/systemd/linger/54321", ""}}));
  CHECK(!warns(kStranger, {}));
  CHECK(!warns(0, {running}));
}

TEST_CASE("what a deleted instance left is an orphan, and another instance's is not") {
  Sandbox other;
  other.create("hits", "counter");
  const std::vector<std::string> paths = shared_paths(other, "hits");
  REQUIRE(count_present(paths) == 4);
  std::optional<Counter> holder{"hits"};
  const Sandbox box;
  CHECK(orphans_of(other.dir(), box).empty());
  other.stop_daemon();
  fs::remove_all(other.dir());
  CHECK(orphans_of(other.dir(), box).empty());  // as a container's would be, whose directory is out of sight
  holder.reset();
  CHECK(contains(box.cli({"doctor"}).out, other.dir() + ", which is gone"));

  other.start_daemon();
  other.create("hits", "counter");
  other.stop_daemon();
  const std::string cure = orphans_of(other.dir(), box);
  REQUIRE(contains(cure, "rm -r "));
  CHECK(run({"sh", "-c", cure.substr(cure.find("rm -r "))}).status == 0);
  CHECK(count_present(paths) == 0);
  CHECK(count_present(shared_paths(other, "hits")) == 4);
  CHECK(orphans_of(other.dir(), box).empty());
}

TEST_CASE("labels follow a moved instance, and go with their object") {
  Sandbox box;
  box.create("hits", "counter");
  const std::vector<std::string> paths = shared_paths(box, "hits");
  box.stop_daemon();
  const std::string moved = box.scratch("moved");
  fs::rename(box.dir(), moved);
  CHECK(!contains(run({kCliPath, "doctor", "--dir", moved}).out, "were made for " + box.dir()));

  const Child daemon([&] { exec({kDaemonPath, "--dir", moved, "--log-level", "error"}); });
  REQUIRE(run({kCliPath, "ping", "--wait", "30", "--dir", moved}).status == 0);
  CHECK(fs::equivalent(fs::read_symlink(paths[1]), moved));
  CHECK(run({kCliPath, "rm", "hits", "--dir", moved}).status == 0);
  CHECK(count_present(paths) == 0);
  fs::rename(moved, box.dir());  // where the sandbox cleans up
}
