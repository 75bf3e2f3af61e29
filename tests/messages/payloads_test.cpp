// Loans and views.
#include <doctest/doctest.h>
#include <sys/stat.h>
#include <unilog/unilog.h>

#include <csignal>
#include <unilog/queue.hpp>
#include <unilog/work_queue.hpp>

#include "tests/hazards/host_support.hpp"
#include "tests/messages/holder.hpp"
#include "tests/support/skip.hpp"

using namespace unilog;
using namespace unilog::test;

namespace {

constexpr std::size_t kMiB = 1 << 20;
const Options kFourMiB{.timeout = 30s, .settings = {.log_size = kMiB, .retain = 0, .max_bytes = 4 * kMiB}};

template <class Handle>
Loan filled(Handle& handle, std::size_t size, char letter) {
  Loan loan = handle.loan(size);
  std::memset(loan.data(), letter, size);
  return loan;
}

bool is_all(std::string_view bytes, std::size_t size, char letter) {
  return bytes == std::string(size, letter);
}

std::uint64_t pool_memory(const Sandbox& box, const std::string& name) {
  struct stat status {};
  REQUIRE(stat((box.segment_path(name) + ".pool").c_str(), &status) == 0);
  return static_cast<std::uint64_t>(status.st_blocks) * 512;
}

}  // namespace

TEST_CASE("a view shows the loan's own bytes, in order with other values, with or without the daemon") {
  Sandbox box;
  Queue frames{"frames", kFourMiB};
  frames.push("small");
  frames.push(filled(frames, 0, ' '));
  frames.push(std::string(2 * kMiB, 'p'));
  frames.push(filled(frames, 100, 'q'));
  box.ok({"checkpoint", "frames"});
  Queue consumer{"frames"};
  CHECK(consumer.size() == 4);
  CHECK(consumer.pop_view().value().bytes() == "small");
  CHECK(consumer.pop() == "");
  CHECK(is_all(Queue{"frames", {.access = Access::remote}}.pop().value(), 2 * kMiB, 'p'));
  CHECK(is_all(consumer.pop_view().value().bytes(), 100, 'q'));
  CHECK(!consumer.pop_view(5ms));

  box.kill_daemon();
  for (const std::size_t size : {3 * kMiB, 4 * kMiB, 3 * kMiB, std::size_t{64}}) {
    Loan loan = filled(frames, size, 'a');
    char* const own = loan.data();
    frames.push(std::move(loan));
    const View view = consumer.pop_view().value();
    CHECK(is_all(view.bytes(), size, 'a'));
    own[0] = 'b';
    CHECK(view.data()[0] == 'b');
  }

  Loan foreign = filled(consumer, 100, 'f');
  const auto push = [&] { frames.push(std::move(foreign)); };
  push();
  CHECK(error_of(push) == Errc::invalid_argument);
  const View last = Queue{"frames"}.pop_view().value();
  frames.push(filled(frames, 100, 'g'));
  CHECK(is_all(last.bytes(), 100, 'f'));
}

TEST_CASE("the budget holds, what the dead held comes back, and what the paused hold stays") {
  const Sandbox box;
  Queue frames{"frames", kFourMiB};
  CHECK(contains(message_of(Errc::too_large, [&] { frames.loan(4 * kMiB + 1); }), "--max-bytes"));
  CHECK(error_of([&] { frames.loan(std::size_t{2} << 30); }) == Errc::too_large);
  CHECK(error_of([&] { Queue{"frames", {.access = Access::read_only}}.loan(1); }) == Errc::read_only);

  frames.push(filled(frames, kMiB, 'v'));
  Child viewer([&] {
    const View view = frames.pop_view().value();
    raise(SIGSTOP);
    expect(is_all(view.bytes(), kMiB, 'v'));
  });
  REQUIRE(eventually([&] { return frames.size() == 0; }));
  frames.push(filled(frames, kMiB, 'd'));
  Child borrower = start_holder([&] { return std::pair{frames.pop_view().value(), frames.loan(kMiB)}; });
  for (int i = 0; i < 50; ++i) {
    frames.push(filled(frames, kMiB, 'x'));
    REQUIRE(frames.pop_view());
  }
  frames.push(filled(frames, kMiB, 'y'));
  CHECK(contains(message_of(Errc::log_full, [&] { frames.loan(kMiB, 10ms); }), "budget"));
  CHECK(!frames.try_push(std::string(kMiB, 'z')));
  CHECK(frames.size() == 1);

  borrower.kill();
  filled(frames, 2 * kMiB, 'w');
  REQUIRE(eventually([&] { return viewer.resume(), !viewer.running(); }));
  CHECK(viewer.wait() == 0);
  CHECK(is_all(frames.pop().value(), kMiB, 'y'));
  filled(frames, 4 * kMiB, 'w');
  CHECK(pool_memory(box, "frames") >= 4 * kMiB);
  CHECK(eventually([&] { return pool_memory(box, "frames") < kMiB / 8; }));
}

TEST_CASE("a job's payload lasts through its attempts and as a dead letter, and a late worker's view stays") {
  const Sandbox box;
  WorkQueue jobs{"jobs", {.max_attempts = 2}, kFourMiB};
  CHECK(jobs.push(filled(jobs, 2 * kMiB, 'j'), {.id = "frame"}));
  CHECK(!jobs.push(filled(jobs, 2 * kMiB, 'k'), {.id = "frame"}));
  {
    const Job late = jobs.reserve(0s, 1ms).value();
    start_holder([&] { return jobs.reserve(30s, 1h).value(); }).kill();
    REQUIRE(jobs.join(30s));
    CHECK(is_all(jobs.dead().at(0).value, 2 * kMiB, 'j'));
    CHECK(jobs.discard() == 1);
    for (int i = 0; i < 5; ++i) {
      CHECK(jobs.push(std::string(2 * kMiB, 'n')));
      CHECK(jobs.reserve().value().ack());
    }
    CHECK(is_all(late.value(), 2 * kMiB, 'j'));
  }
  CHECK(jobs.loan(4 * kMiB).size() == 4 * kMiB);
}

TEST_CASE("a loan that a full queue refused is stored with the bytes that it has when it is accepted") {
  Sandbox box;
  box.create("jobs", "workqueue", {"--durability", "async"});
  {
    WorkQueue jobs{"jobs", {.max_length = 1}};
    jobs.push("first");
    Loan loan = filled(jobs, 5000, 'o');
    const auto push = [&] { return jobs.push(std::move(loan), {.timeout = 0s}); };
    CHECK(error_of(push) == Errc::timeout);
    jobs.flush();
    std::memset(loan.data(), 'n', loan.size());
    CHECK(jobs.reserve().value().ack());
    CHECK(push());
  }
  const std::string segment = box.segment_path("jobs");
  box.stop_daemon();
  for (const std::string& path : {segment, segment + ".pool"}) REQUIRE(unlink(path.c_str()) == 0);
  box.start_daemon();
  CHECK(is_all(WorkQueue{"jobs"}.reserve().value().value(), 5000, 'n'));
}

TEST_CASE("C has loans, views and jobs") {
  const Sandbox box;
  box.create("jobs", "workqueue");
  unilog_handle* jobs = nullptr;
  REQUIRE(unilog_open("jobs", nullptr, nullptr, &jobs) == UNILOG_OK);
  unilog_buffer* loan = nullptr;
  REQUIRE(unilog_loan(jobs, 5000, UNILOG_FOREVER, &loan) == UNILOG_OK);
  std::memset(unilog_buffer_data(loan), 'c', unilog_buffer_size(loan));
  CHECK(unilog_queue_push_loan(jobs, loan, 0) == UNILOG_TYPE_MISMATCH);
  int yes = 0;
  CHECK(unilog_work_push_loan(jobs, loan, UNILOG_KEEP, nullptr, &yes) == UNILOG_OK);
  CHECK(unilog_work_push_loan(jobs, loan, 0, nullptr, nullptr) == UNILOG_INVALID_ARGUMENT);
  CHECK(unilog_work_join(jobs, 0) == UNILOG_TIMEOUT);
  unilog_job job{};
  REQUIRE(unilog_work_reserve(jobs, 0, 60'000, &job) == UNILOG_OK);
  CHECK(
      is_all({static_cast<char*>(unilog_buffer_data(job.value)), unilog_buffer_size(job.value)}, 5000, 'c'));
  CHECK(unilog_work_ack(jobs, job.receipt, &yes) == UNILOG_OK);
  CHECK(yes == 1);
  unilog_buffer_release(job.value);

  unilog_buffer* next = nullptr;
  REQUIRE(unilog_loan(jobs, 5000, UNILOG_FOREVER, &next) == UNILOG_OK);
  std::memset(unilog_buffer_data(next), 'd', 5000);
  unilog_buffer_release(next);
  unilog_close(jobs);
  CHECK(is_all({static_cast<char*>(unilog_buffer_data(loan)), 5000}, 5000, 'c'));
  unilog_buffer_release(loan);
}

TEST_CASE("64 MB of shared memory hold a few camera frames by default") {
  const PrivateSharedMemory small("64m");
  if (!small) {
    SKIP("mount namespaces are not permitted");
    return;
  }
  const Sandbox box;
  constexpr std::size_t kFrame = 6'220'800;
  Queue frames{"frames"};
  const std::string frame(kFrame, 'f');
  int held = 0;
  while (frames.try_push(frame)) ++held;
  CHECK(held >= 4);
  CHECK(frames.pop() == frame);
  CHECK(frames.try_push(frame));
}
