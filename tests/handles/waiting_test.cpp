// Blocking pop, wait_for_change, Watch and Subscriber.
#include <doctest/doctest.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <poll.h>
#include <sys/epoll.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <atomic>
#include <csignal>
#include <filesystem>
#include <unilog/counter.hpp>
#include <unilog/queue.hpp>
#include <unilog/subscriber.hpp>
#include <unilog/watch.hpp>

#include "libclient/core/attach/attachment.hpp"
#include "tests/support/sandbox.hpp"
#include "tests/support/skip.hpp"

using namespace unilog;
using namespace unilog::test;

namespace {

using Count = Counter::State;

static_assert(Timeout(std::chrono::hours::max()) == std::chrono::nanoseconds::max());
static_assert(Timeout(std::chrono::hours::min()) == 0ns && Timeout(1.5s) == 1500ms);

bool readable(Watch& watch, int milliseconds = 30'000) {
  pollfd wanted{watch.fd(), POLLIN, 0};
  return poll(&wanted, 1, milliseconds) == 1;
}

bool somebody_sleeps(const std::string& name) {
  const detail::Attachment inspector(detail::InstanceDirectory(), name,
                                     detail::Attachment::Purpose::inspector);
  return inspector.object().log.header().appended.armed();
}

// Returns once the keeper has made a new segment.
void move_segment(const Sandbox& box, const std::string& name) {
  const std::string old = box.segment_path(name);
  REQUIRE(unlink(old.c_str()) == 0);
  REQUIRE(eventually([&] {
    bool moved = false;
    error_of([&] { moved = box.segment_path(name) != old; });
    return moved;
  }));
}

// The system calls of 1,000 writes in a child, each of which traps. Empty if the kernel has no such filter.
std::optional<int> calls_of_writer(const std::function<void(std::optional<Watch>&)>& prepare) {
  constexpr int kNoFilter = 77;
  static std::atomic<int>* count;
  const auto shared = make_shared_across_forks<std::atomic<int>>();
  count = shared.get();
  Child writer([&] {
    Counter counter{"c"};
    counter.add(1);
    std::optional<Watch> watch;
    prepare(watch);
    sock_filter steps[] = {BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(seccomp_data, nr)),
                           BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_madvise, 3, 0),  // a new log grows
                           BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_rt_sigreturn, 2, 0),
                           BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_exit_group, 1, 0),
                           BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_TRAP),
                           BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW)};
    const sock_fprog filter{std::size(steps), steps};
    std::signal(SIGSYS, [](int) { ++*count; });
    if (prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) != 0 ||
        prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &filter) != 0) {
      _exit(kNoFilter);
    }
    for (int i = 0; i < 1000; ++i) counter.add(1);
    syscall(SYS_exit_group, 0);
  });
  if (writer.wait() == kNoFilter) return std::nullopt;
  REQUIRE(writer.wait() == 0);
  return *shared;
}

}  // namespace

TEST_CASE("blocked consumers get each value once") {
  const Sandbox box;
  for (const std::string durability : {"memory", "sync"}) {
    box.create(durability, "queue", {"--durability", durability});
    const auto taken = make_shared_across_forks<std::array<std::atomic<int>, 100>>();
    std::vector<Child> consumers;
    for (const Access access : {Access::replica, Access::threads, Access::remote}) {
      consumers.emplace_back([&] {
        Queue queue{durability, {.access = access}};
        for (std::string job; (job = queue.pop(std::chrono::seconds::max()).value()) != "stop";) {
          ++taken->at(std::stoul(job));
        }
      });
    }
    if (durability == "memory") CHECK(eventually([] { return somebody_sleeps("memory"); }));
    Queue queue{durability};
    for (std::size_t i = 0; i < taken->size(); ++i) queue.push(std::to_string(i));
    for (std::size_t i = 0; i < consumers.size(); ++i) queue.push("stop");
    for (Child& consumer : consumers) CHECK(consumer.wait() == 0);
    CHECK(std::count(taken->begin(), taken->end(), 1) == 100);
  }
}

TEST_CASE("a wait that times out lasts its time and logs nothing") {
  const Sandbox box;
  box.create("q", "queue");
  Queue queue{"q"};
  const auto start = std::chrono::steady_clock::now();
  CHECK(!queue.pop(30ms));
  CHECK(!queue.wait_for_change(0, 30ms));
  CHECK(std::chrono::steady_clock::now() - start >= 60ms);
  CHECK(!queue.pop(std::chrono::nanoseconds::min()));
  CHECK(queue.position() == 0);
  queue.push("a");
  CHECK(queue.wait_for_change(0, 0s));
  CHECK(queue.pop(0s) == "a");
}

TEST_CASE("sleepers follow an object to a new segment, and learn of its removal") {
  const Sandbox box;
  box.create("c", "counter");
  const auto woken = make_shared_across_forks<std::atomic<int>>();
  std::vector<Child> sleepers;
  for (const Access access : {Access::replica, Access::read_only}) {
    sleepers.emplace_back([&] {
      Counter counter{"c", {.access = access}};
      ++*woken;
      expect(counter.wait_for_change(0, 60s) && counter.get() == 5);
      ++*woken;
      expect(error_of([&] { counter.wait_for_change(1, 60s); }) == Errc::closed);
    });
  }
  Watch watch{"c"};
  watch.reset();
  Subscriber<Count> subscriber{"c"};
  REQUIRE(eventually([&] { return *woken == 2; }));

  move_segment(box, "c");
  CHECK(readable(watch));
  watch.reset();
  CHECK(!readable(watch, 0));
  Counter{"c"}.add(5);
  CHECK(readable(watch));
  watch.reset();
  CHECK(subscriber.next(30s).value().calls[0].arguments<&Count::add>() == std::tuple{5});
  REQUIRE(eventually([&] { return *woken == 4; }));

  box.ok({"rm", "c", "--force"});
  CHECK(readable(watch));
  CHECK(error_of([&] { watch.reset(); }) == Errc::closed);
  CHECK(error_of([&] { subscriber.next(30s); }) == Errc::closed);
  for (Child& sleeper : sleepers) CHECK(sleeper.wait() == 0);
}

TEST_CASE("a writer makes a system call only for a sleeper") {
  Sandbox box;
  box.create("c", "counter");
  box.stop_daemon();  // an idle keeper is a sleeper too
  const auto alone = calls_of_writer([](auto&) {});
  if (!alone) {
    SKIP("seccomp filters are not permitted here");
    return;
  }
  CHECK(alone == 0);
  CHECK(calls_of_writer([](auto& watch) { watch.emplace("c"); }) == 0);
  CHECK(calls_of_writer([](auto&) { Counter{"c"}.wait_for_change(UINT64_MAX, 20ms); }) <= 1);

  const auto watched = calls_of_writer([](auto& watch) {
    watch.emplace("c").reset();
    expect(eventually([] { return somebody_sleeps("c"); }));
  });
  CHECK(watched >= 1);
  CHECK(watched <= 2);  // the thread may have been about to ask again
}

TEST_CASE("an epoll loop misses no change") {
  const Sandbox box;
  CHECK(error_of([] { Watch{"absent"}; }) == Errc::not_found);
  for (const Access access : {Access::replica, Access::read_only}) {
    for (const std::string durability : {"memory", "sync"}) {
      const std::string name = durability + std::to_string(static_cast<int>(access));
      box.create(name, "counter", {"--durability", durability});
      Watch watch{name, {.access = access}};
      CHECK(box.stat(name).clients.empty());
      CHECK(readable(watch, 0));
      watch.reset();
      CHECK(!readable(watch, 10));

      const detail::Fd poller(epoll_create1(EPOLL_CLOEXEC));
      epoll_event event{.events = EPOLLIN | EPOLLET};
      REQUIRE(epoll_ctl(poller.get(), EPOLL_CTL_ADD, watch.fd(), &event) == 0);
      Child writer([&] {
        Counter counter{name};
        for (int i = 0; i < 50; ++i, usleep(i % 5 * 50)) counter.add(1);
      });
      for (Counter counter{name}; counter.get() < 50; watch.reset()) {
        REQUIRE(epoll_wait(poller.get(), &event, 1, 30'000) == 1);
      }
      CHECK(writer.wait() == 0);
    }
  }
}

TEST_CASE("a watch's thread takes no signal, ends with it, and stays with the parent of a fork") {
  const Sandbox box;
  box.create("c", "counter");
  const auto threads = [] {
    return std::distance(std::filesystem::directory_iterator("/proc/self/task"), {});
  };
  const auto before = threads();
  for (int i = 0; i < 50; ++i) Watch{"c"}.reset();
  CHECK(eventually([&] { return threads() == before; }));

  Child signalled([] {
    Watch watch{"c"};
    watch.reset();
    sigset_t fatal;
    sigemptyset(&fatal);
    sigaddset(&fatal, SIGUSR1);
    sigset_t old;
    pthread_sigmask(SIG_BLOCK, &fatal, &old);
    expect(sigismember(&old, SIGUSR1) == 0);
    kill(getpid(), SIGUSR1);
    Counter{"c"}.add(1);
    expect(readable(watch) && sigwaitinfo(&fatal, nullptr) == SIGUSR1);
  });
  CHECK(signalled.wait() == 0);

  Counter counter{"c"};
  std::optional<Watch> watch{"c"};
  watch->reset();
  CHECK(Child([&] { watch.reset(); }).wait() == 0);
  Child user([&] {
    watch->reset();
    expect(!readable(*watch, 0));
    counter.add(1);
    expect(readable(*watch));
    watch->reset();
    watch.reset();
  });
  CHECK(user.wait() == 0);
  CHECK(readable(*watch));

  const Watch moved = std::move(*watch);
  CHECK(error_of([&] { watch->fd(); }) == Errc::closed);
}

TEST_CASE("a subscriber gets every entry in order, from the log and from history") {
  const Sandbox box;
  box.create("c", "counter", {"--retain", "64M"});
  Subscriber<Count> live{"c"};
  CHECK(!live.next(5ms));
  CHECK(box.stat("c").clients.empty());
  constexpr std::int64_t kEntries = 100'000;
  Child writer([] {
    Counter counter{"c"};
    for (std::int64_t i = 0; i < kEntries; ++i) counter.post<&Count::add>(i);
  });
  const auto follows = [](Subscriber<Count>& subscriber) {
    for (auto i = static_cast<std::int64_t>(subscriber.position()); i < kEntries; ++i) {
      const auto entry = subscriber.next(30s).value();
      if (std::cmp_not_equal(entry.position, i) || entry.calls[0].arguments<&Count::add>() != std::tuple{i}) {
        return false;
      }
    }
    return !subscriber.next();
  };
  CHECK(follows(live));
  CHECK(writer.wait() == 0);

  box.ok({"checkpoint", "c"});
  REQUIRE(box.stat("c").floor > 80'000);
  Subscriber<Count> late{"c", 80'000, {.access = Access::read_only}};
  CHECK(late.next().value().position == 80'000);
  CHECK(Child([&] { expect(follows(late)); }).wait() == 0);
  CHECK(follows(late));
  CHECK(Subscriber<Count>{"c"}.position() == kEntries);
  CHECK(error_of([] { Subscriber<Queue::State>{"c"}; }) == Errc::type_mismatch);
}

TEST_CASE("a subscriber is told of a gap, goes on after it, and sees into a batch") {
  const Sandbox box;
  Subscriber<Count> subscriber{"c", 0, {.settings = {.log_size = 1 << 20, .retain = 0}}};
  Counter counter{"c"};
  for (int i = 0; i < 1000; ++i) counter.add(1);
  box.ok({"checkpoint", "c"});
  Batch<Count> batch;
  batch.add<&Count::add>(7);
  batch.add<&Count::get>();
  counter.post(batch);

  CHECK_THROWS_WITH_AS(subscriber.next(), doctest::Contains("entries 0 to 999 of 'c'"), Error);
  CHECK(subscriber.position() == 1000);
  const auto entry = subscriber.next().value();
  CHECK(entry.client == box.stat("c").clients.at(0).slot);
  CHECK(!entry.time);
  REQUIRE(entry.calls.size() == 2);
  CHECK(entry.calls[0].arguments<&Count::add>() == std::tuple{7});
  CHECK(!entry.calls[1].arguments<&Count::add>());
  CHECK(entry.calls[1].method() == "get");
  CHECK(error_of([] { Subscriber<Count>{"c", 5}.next(); }) == Errc::gap);
}
