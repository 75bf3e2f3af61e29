// The work queue, and the notice of a client's end.
#include <doctest/doctest.h>

#include <random>
#include <thread>
#include <unilog/lease.hpp>
#include <unilog/work_queue.hpp>

#include "tests/hazards/host_support.hpp"
#include "tests/messages/holder.hpp"
#include "tests/messages/rooms.hpp"

using namespace unilog;
using namespace unilog::test;

namespace {

std::string finish_next(WorkQueue& jobs) {
  auto job = jobs.reserve(30s);
  return job && job->ack() ? std::string(job->value()) : "(none)";
}

Child start_worker(std::chrono::milliseconds lease = 1h) {
  return start_holder([&] {
    auto jobs = std::make_unique<WorkQueue>("jobs", kSmall);
    expect(jobs->reserve(30s, lease).has_value());
    return jobs;
  });
}

std::uint64_t context_switches(pid_t pid) {
  const std::string status = read_file("/proc/" + std::to_string(pid) + "/status");
  const std::string field = "\nvoluntary_ctxt_switches:";
  return std::stoull(status.substr(status.find(field) + field.size()));
}

}  // namespace

TEST_CASE("jobs go by priority and then by push, with delays, ids, a bound and dead letters") {
  const Sandbox box;
  for (const Access access : {Access::replica, Access::remote}) {
    WorkQueue jobs{access == Access::remote ? "far" : "near",
                   {.max_attempts = 2, .max_length = 4},
                   {.access = access, .settings = kSmall.settings}};
    CHECK(!jobs.reserve());
    CHECK(jobs.join(0s));
    CHECK(jobs.push("a", {.id = "first"}));
    CHECK(jobs.push("b"));
    CHECK(jobs.push("urgent", {.priority = 1}));
    CHECK(jobs.push("late", {.delay = 1h, .priority = 2}));
    CHECK(!jobs.push("again", {.id = "first"}));
    CHECK(contains(message_of(Errc::timeout, [&] { jobs.push("more", {.timeout = 10ms}); }), "is full"));
    CHECK(error_of([&] { jobs.push("x", {.delay = -1ms}); }) == Errc::rejected);
    CHECK(error_of([&] { static_cast<void>(jobs.reserve(0s, 0ms)); }) == Errc::rejected);
    CHECK(finish_next(jobs) == "urgent");

    for (const std::uint32_t attempt : {1, 2}) {
      Job job = jobs.reserve().value();
      CHECK(job.value() == "a");
      CHECK(job.attempts() == attempt);
      CHECK(job.extend(1min));
      CHECK(job.release());
      CHECK(!job.ack());
    }
    const JobCounts counts = jobs.counts();
    CHECK(std::tuple{counts.ready, counts.reserved, counts.delayed, counts.dead} == std::tuple{1, 0, 1, 1});
    CHECK(counts.oldest);
    CHECK(!jobs.push("again", {.id = "first"}));
    const std::vector<DeadLetter> dead = jobs.dead();
    REQUIRE(dead.size() == 1);
    CHECK(dead[0].value == "a");
    CHECK(dead[0].attempts == 2);
    CHECK(jobs.retry(dead[0].number + 1) == 0);
    CHECK(jobs.retry(dead[0].number) == 1);
    CHECK(finish_next(jobs) == "a");
    CHECK(finish_next(jobs) == "b");
    CHECK(jobs.push("soon", {.delay = 20ms, .id = "first"}));
    CHECK(finish_next(jobs) == "soon");
    CHECK(!jobs.join(10ms));
  }
}

TEST_CASE("a work queue that was saved and loaded goes on like the original") {
  using State = detail::WorkQueueState;
  std::mt19937_64 random(seed());
  State original;
  original.set_limits(3, 50);
  State copy = detail::decode<State>(detail::encode(original));
  std::uint64_t receipts = 0;
  for (std::int64_t step = 0; step < 3000; ++step) {
    const Time now{std::chrono::milliseconds{step}};
    const std::uint64_t kind = random() % 12;
    const std::uint64_t pick = random();
    const auto run = [&](State& state) {
      Context context(now, 0);
      state.expire(now);
      const std::chrono::milliseconds span{pick % 3 * 9};
      const std::uint64_t receipt = receipts - pick % 4;
      if (kind < 4) {
        return detail::encode(state.offer(context, {std::to_string(step), std::nullopt}, std::nullopt, span,
                                          static_cast<std::int32_t>(pick % 5 / 2),
                                          std::to_string(pick % 97)));
      }
      if (kind < 8) return detail::encode(state.reserve(context, span + 5ms, ClientId{pick % 5}));
      if (kind == 8) return detail::encode(state.ack(context, receipt));
      if (kind == 9) return detail::encode(state.release(context, receipt, span));
      if (kind == 10) state.client_gone(context, ClientId{pick % 5});
      return detail::encode(pick % 9 == 0 ? state.retry(context, std::nullopt) : state.size());
    };
    const std::string response = run(original);
    REQUIRE(run(copy) == response);
    receipts += kind >= 4 && kind < 8 && response[0] != 0;
    if (step % 20 != 0) continue;
    REQUIRE(detail::encode(copy) == detail::encode(original));
    copy = detail::decode<State>(detail::encode(original));
  }
  CHECK(receipts > 100);
}

TEST_CASE("the job of a worker that dies goes back, and that of one that hangs when its lease ends") {
  Sandbox box;
  WorkQueue jobs{"jobs", kSmall};
  jobs.push("resize");
  const auto comes_back = [&](std::uint32_t attempt) {
    auto job = jobs.reserve(30s, 1h);
    return job && job->attempts() == attempt && job->release();
  };
  start_worker().kill();
  CHECK(comes_back(2));

  INFO("a paused worker keeps its job");
  Child paused = start_worker();
  paused.pause();
  CHECK(!jobs.reserve(600ms));

  INFO("its slot is taken again while the daemon is down");
  box.kill_daemon();
  paused.kill();
  std::vector<WorkQueue> others;
  while (error_of([&] { others.emplace_back("jobs"); }) != Errc::no_slot) {
  }
  box.start_daemon();
  CHECK(comes_back(4));
  others.clear();

  INFO("a closed handle counts as gone");
  Job orphan = WorkQueue{"jobs"}.reserve(0s, 1h).value();
  CHECK(comes_back(6));
  CHECK(error_of([&] { orphan.ack(); }) == Errc::closed);

  INFO("a lease needs no daemon");
  box.kill_daemon();
  Job slow = jobs.reserve(0s, 20ms).value();
  WorkQueue other{"jobs"};
  Job second = other.reserve(30s).value();
  CHECK(!slow.ack());
  CHECK(!slow.extend(1s));
  CHECK(!slow.release());
  CHECK(jobs.counts().reserved == 1);
  CHECK(second.ack());
  CHECK(jobs.join(0s));
}

TEST_CASE("a push waits for room, and wakes one worker and not all") {
  const Sandbox box;
  WorkQueue jobs{"jobs", {.max_length = 1}};
  jobs.push("first");
  Child producer([] { expect(WorkQueue{"jobs"}.push("second")); });
  CHECK(finish_next(jobs) == "first");
  CHECK(producer.wait() == 0);
  CHECK(finish_next(jobs) == "second");

  constexpr std::size_t kWorkers = 16;
  constexpr std::size_t kJobs = 100;
  std::vector<Child> workers;
  while (workers.size() < kWorkers) {
    workers.emplace_back([] {
      for (WorkQueue own{"jobs"};;) finish_next(own);
    });
  }
  const auto sleeps = [&] {
    std::uint64_t sum = 0;
    for (const Child& worker : workers) sum += context_switches(worker.pid());
    return sum;
  };
  REQUIRE(eventually([&] { return box.stat("jobs").clients.size() == kWorkers + 1; }));
  const std::uint64_t before = sleeps();
  const auto start = std::chrono::steady_clock::now();
  for (std::size_t i = 0; i < kJobs; ++i) {
    jobs.push("job");
    REQUIRE(jobs.join(30s));
    std::this_thread::sleep_for(1ms);
  }
  const std::uint64_t woken = sleeps() - before;
  // Each also looks by itself, at most five times a second.
  const auto looks = static_cast<std::uint64_t>((std::chrono::steady_clock::now() - start) / 200ms + 1);
  CHECK(woken < 4 * kJobs + looks * kWorkers);
}

TEST_CASE("a tied lease and a user's type hear of a death, also through a checkpoint") {
  Sandbox box{{"--plugin", UNILOG_BUILD_DIR "/tests/messages/rooms.so"}};
  const Options no_past{.settings = {.log_size = 1 << 20, .retain = 0}};
  Lease leases{"leases", no_past};
  Shared<Rooms> rooms{"rooms", no_past};
  rooms.call<&Rooms::enter>(rooms.client());
  Child holder = start_holder([&] {
    expect(leases.acquire_tied("tied", "ada", 1h) && leases.acquire("plain", "ada", 1h));
    rooms.call<&Rooms::enter>(rooms.client());
    return true;
  });
  CHECK(rooms.call<&Rooms::size>() == 2);
  CHECK(!leases.acquire_tied("tied", "bob", 1h));
  for (const char* name : {"leases", "rooms"}) box.ok({"checkpoint", name});
  box.kill_daemon();
  box.start_daemon();
  CHECK(Lease{"leases"}.holder("tied").value().owner == "ada");

  holder.kill();
  CHECK(eventually([&] { return !leases.holder("tied") && rooms.call<&Rooms::size>() == 1; }));
  CHECK(leases.holder("plain"));
  box.ok({"verify", "leases"});
}
