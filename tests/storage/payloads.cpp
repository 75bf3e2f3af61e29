// Payloads, jobs and tied leases outlast reboots and moves, and go into every copy of their object.
#include <sched.h>
#include <sys/mount.h>

#include <atomic>
#include <csignal>
#include <fstream>
#include <unilog/lease.hpp>
#include <unilog/queue.hpp>
#include <unilog/work_queue.hpp>

#include "tests/storage/helpers.hpp"
#include "tests/support/skip.hpp"

namespace unilog::test {
namespace {

// Each number gives other bytes. By default they are too many for a log of 1M, and take two pieces to copy.
std::string picture(std::uint64_t number, std::size_t size = 300'000) {
  std::string bytes = cat(number, " is the number of this picture. ");
  while (bytes.size() < size) bytes += bytes;
  bytes.resize(size);
  return bytes;
}

bool pops(const std::string& name, const std::vector<std::string>& values) {
  Queue queue(name);
  return std::ranges::all_of(values, [&](const std::string& value) { return queue.pop() == value; }) &&
         queue.size() == 0;
}

bool finishes(WorkQueue& jobs, const std::string& value, std::uint32_t attempts) {
  auto job = jobs.reserve(30s);
  return job && job->value() == value && job->attempts() == attempts && job->ack();
}

std::vector<std::string> payload_files(const Sandbox& box, const std::string& name) {
  std::vector<std::string> paths;
  for (const auto& file : fs::directory_iterator(box.history_dir(name))) {
    if (file.path().filename().string().starts_with("payload-")) paths.push_back(file.path());
  }
  return paths;
}

std::string file_of(const Sandbox& box, const std::string& name, const std::string& value) {
  for (const std::string& path : payload_files(box, name)) {
    if (read_file(path).ends_with(value)) return path;
  }
  throw std::runtime_error("the payload has no file");
}

int version_of(const std::string& path) { return read_file(path).at(8); }

void lose_pool_and_segment(const Sandbox& box, const std::string& name) {
  fs::remove(box.segment_path(name) + ".pool");
  lose_segment(box, name);
}

}  // namespace

TEST_SUITE_BEGIN("payloads");

TEST_CASE("sync: jobs, their states and their payloads outlast a reboot") {
  Sandbox box;
  box.create("jobs", "workqueue", {"--durability", "sync"});
  const auto ready = make_shared_across_forks<std::atomic<bool>>();
  Child client([&] {
    WorkQueue jobs("jobs", JobLimits{.max_attempts = 2});
    jobs.push(picture(0));
    expect(finishes(jobs, picture(0), 1));
    jobs.push(picture(1));
    for (int attempt = 0; attempt < 2; ++attempt) expect(jobs.reserve().value().release());
    jobs.push(picture(2));
    const auto reserved = jobs.reserve(0s, 1h);
    box.ok({"checkpoint", "jobs"});
    jobs.push(picture(3), {.delay = 1h, .id = "later"});
    jobs.push(picture(4));
    jobs.push("small");
    *ready = true;
    pause();
  });
  REQUIRE(eventually([&] { return *ready || !client.running(); }));
  box.kill_daemon();
  client.kill();
  lose_pool_and_segment(box, "jobs");
  check_says(box, {"verify", "jobs"}, 0, "payloads checked: 4");
  box.ok({"backup", "jobs", box.scratch("file")});
  box.start_daemon();
  box.ok({"restore", box.scratch("file"), "copy"});
  for (const char* name : {"jobs", "copy"}) {
    WorkQueue jobs(name);
    REQUIRE(eventually([&] { return jobs.counts().reserved == 0; }));
    CHECK(finishes(jobs, picture(2), 2));
    CHECK(finishes(jobs, picture(4), 1));
    CHECK(finishes(jobs, "small", 1));
    CHECK(!jobs.push("again", {.id = "later"}));
    CHECK((jobs.dead().at(0).value == picture(1)));
  }
  CHECK(eventually([&] { return payload_files(box, "jobs").size() == 2; }));
}

TEST_CASE("backup, set and repair carry payloads, and a checkpoint keeps its version") {
  Sandbox box;
  box.create("q", "queue");
  const std::vector<std::string> values{picture(1), "small", picture(2)};
  {
    Queue queue("q");
    queue.push("plain");
    box.ok({"backup", "q", box.scratch("plain")});
    queue.push(picture(0));
    CHECK(pops("q", {"plain", picture(0)}));
    const std::string middle = cat(queue.position() + 1);
    for (const std::string& value : values) queue.push(value);
    box.ok({"checkpoint", "q"});
    box.stop_daemon();
    box.ok({"backup", "q", box.scratch("file")});
    box.ok({"set", "q", "--durability", "async"});
    box.start_daemon();
    check_says(box, {"restore", box.scratch("file"), "early", "--at", "2"}, 1, "had gone");
    CHECK(!fs::exists(box.history_dir("early")));
    box.ok({"restore", box.scratch("file"), "early", "--at", middle});
    CHECK(pops("early", {values[0]}));
  }
  CHECK(version_of(box.scratch("plain")) == 1);
  CHECK(version_of(box.scratch("file")) == 3);
  box.ok({"restore", box.scratch("file"), "copy"});
  CHECK(version_of(box.history_dir("copy") + "/checkpoint") == 3);
  CHECK(pops("copy", values));
  CHECK(version_of(box.history_dir("q") + "/checkpoint") == 3);
  box.ok({"repair", "q", "--apply", "--force"});
  box.ok({"set", "q", "--durability", "memory", "--max-bytes", "1M"});
  box.ok({"backup", "q", box.scratch("limited")});
  box.ok({"restore", box.scratch("limited"), "limited"});
  CHECK(Queue("limited").settings().max_bytes == 1 << 20);
  CHECK(pops("limited", values));
  CHECK(pops("q", values));
  box.ok({"checkpoint", "q"});
  CHECK(version_of(box.history_dir("q") + "/checkpoint") == 1);
}

TEST_CASE("a backup has the payloads of its moment, while a producer and a consumer run") {
  const Sandbox box;
  for (const std::string durability : {"memory", "async"}) {
    box.create(durability, "queue", {"--durability", durability, "--max-bytes", "4M"});
    Queue queue(durability);
    for (std::uint64_t number = 0; number < 4; ++number) queue.push(picture(number));
    Child traffic([&] {
      Queue own(durability);
      for (std::uint64_t number = 4;; ++number) {
        own.push(picture(number));
        expect(own.pop() == picture(number - 4));
      }
    });
    for (int round = 0; round < 2; ++round) {
      const std::uint64_t before = queue.position();
      REQUIRE(eventually([&] { return queue.size() >= 4 && queue.position() > before + 10; }));
      check_says(box, {"verify", durability}, 0, "payloads checked");
      box.ok({"backup", durability, box.scratch("file"), "--force"});
      const std::string name = cat(durability, round);
      box.ok({"restore", box.scratch("file"), name, "--durability", "memory"});
      Queue copy(name);
      CHECK(copy.size() >= 4);
      for (std::uint64_t number = std::stoull(copy.pop().value()); const auto value = copy.pop();)
        CHECK((value == picture(++number)));
    }
    CHECK(traffic.running());
  }
}

TEST_CASE("payloads and views outlast the removal of shared memory under a live keeper") {
  const Sandbox box;
  box.create("q", "queue");
  Queue queue("q");
  for (std::uint64_t number = 0; number < 3; ++number) queue.push(picture(number));
  const auto view = queue.pop_view();
  const pid_t keeper = box.keeper_pid("q");
  kill(keeper, SIGSTOP);
  REQUIRE(eventually([&] { return contains(read_file(cat("/proc/", keeper, "/stat")), ") T"); }));
  lose_pool_and_segment(box, "q");
  fs::remove_all(fs::canonical(box.history_dir("q")));
  kill(keeper, SIGCONT);
  REQUIRE(eventually([&] { return box.cli({"call", "q", "size"}).status == 0; }));
  queue.push(picture(3));
  CHECK((view.value().bytes() == picture(0)));
  check_says(box, {"verify", "q"}, 0, "q: ok");
  CHECK(pops("q", {picture(1), picture(2), picture(3)}));
  CHECK(eventually([&] { return payload_files(box, "q").empty(); }));
}

TEST_CASE("a payload that a full disk has no room for is not confirmed, and is stored later") {
  if (unshare(CLONE_NEWNS) != 0 || mount(nullptr, "/", nullptr, MS_REC | MS_PRIVATE, nullptr) != 0) {
    SKIP("a private mount namespace is not permitted");
    return;
  }
  Sandbox box;
  box.create("q", "queue", {"--durability", "sync"});
  box.stop_daemon();
  const std::string history = box.history_dir("q");
  REQUIRE(mount("tmpfs", history.c_str(), "tmpfs", 0, "size=2M") == 0);
  const std::shared_ptr<void> mounted(nullptr, [&](void*) { umount2(history.c_str(), MNT_DETACH); });
  box.start_daemon();
  Queue("q").push(picture(1));
  std::ofstream(history + "/filler") << std::string(2 << 20, 'f');
  fs::resize_file(history + "/filler", fs::file_size(history + "/filler") - 100'000);
  CHECK(error_of([] { Queue("q", {.timeout = 50ms}).push(picture(2)); }) == Errc::outcome_unknown);
  CHECK(eventually([&] { return contains(box.stat("q").error, "No space left"); }));
  CHECK(Queue("q").size() == 1);
  fs::remove(history + "/filler");
  Queue("q").flush();
  CHECK(box.stat("q").error.empty());
  box.kill_daemon();
  lose_pool_and_segment(box, "q");
  box.start_daemon();
  CHECK(pops("q", {picture(1), picture(2)}));
}

TEST_CASE("a damaged payload is found, and a repair takes the pool's copy or drops just its message") {
  Sandbox box;
  box.create("q", "queue", {"--durability", "sync"});
  box.create("jobs", "workqueue", {"--durability", "sync"});
  for (const std::string& value : {picture(1), picture(2), std::string("small"), picture(3)}) {
    Queue("q").push(value);
    WorkQueue("jobs").push(value);
  }
  flip_byte(file_of(box, "q", picture(1)), 5000);
  fs::remove(file_of(box, "q", picture(3)));
  check_says(box, {"verify", "q"}, 1, "has 2 faults");
  box.ok({"repair", "q", "--apply"});
  check_says(box, {"verify", "q"}, 0, "payloads checked: 3");

  box.stop_daemon();
  for (const char* name : {"q", "jobs"}) {
    lose_pool_and_segment(box, name);
    flip_byte(file_of(box, name, picture(2)), 290'000);
    check_says(box, {"verify", name}, 1, "the payload fails its checksum");
    check_says(box, {"backup", name, box.scratch("file")}, 1, "see 'unilog repair");
    check_says(box, {"set", name, "--durability", "async"}, 1, "stays as it was");
    check_says(box, {"repair", name}, 1, "would drop: the message whose value is payload-");
    box.ok({"repair", name, "--apply"});
    check_says(box, {"verify", name}, 0, "payloads checked: 2");
  }
  CHECK(!fs::exists(box.scratch("file")));
  box.start_daemon();
  CHECK(pops("q", {picture(1), "small", picture(3)}));
  WorkQueue jobs("jobs");
  for (const std::string& value : {picture(1), std::string("small")}) CHECK(finishes(jobs, value, 1));
  fs::resize_file(file_of(box, "jobs", picture(3)), 5000);
  CHECK(contains(message_of(Errc::damaged, [&] { std::ignore = jobs.reserve(); }), "the wrong size"));
}

TEST_CASE("the files of format version 3 open") {
  Sandbox box;
  const std::string golden = UNILOG_SOURCE_DIR "/tests/golden/v3";
  box.stop_daemon();
  fs::copy(golden + "/objects", box.dir() + "/objects", fs::copy_options::recursive);
  box.start_daemon();
  box.ok({"restore", golden + "/queue.backup", "restored"});
  for (const char* name : {"queue", "restored"})
    CHECK(pops(name, {picture(1, 100), "small", picture(2, 100)}));

  WorkQueue jobs("jobs");
  REQUIRE(eventually([&] { return jobs.counts().reserved == 0; }));
  CHECK(finishes(jobs, picture(3, 100), 2));
  CHECK(finishes(jobs, "ready", 1));
  CHECK(jobs.dead().at(0).value == "dead");
  CHECK(!jobs.push("again", {.id = "later"}));

  box.ok({"restore", golden + "/lease.backup"});
  CHECK(version_of(box.history_dir("lease") + "/checkpoint") == 3);
  Lease lease("lease");
  CHECK(eventually([&] { return !lease.holder("tied"); }));
  CHECK(lease.holder("plain").value().owner == "ada");
}

TEST_SUITE_END();

}  // namespace unilog::test
