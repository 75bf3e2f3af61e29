// The library as a guest in a program that forks, execs, closes descriptors, takes signals and exits.
#include <dlfcn.h>
#include <doctest/doctest.h>
#include <fcntl.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/time.h>
#include <unistd.h>

#include <csignal>
#include <thread>
#include <unilog/counter.hpp>
#include <unilog/queue.hpp>

#include "tests/hazards/host_support.hpp"
#include "tests/support/skip.hpp"

using namespace unilog;
using namespace unilog::test;

TEST_SUITE_BEGIN("guest");

namespace {

constexpr Access kWriters[] = {Access::replica, Access::threads, Access::remote};
const std::string kGuestModule = kModuleDir + "/libguest_module.so";

#ifdef __SANITIZE_ADDRESS__
constexpr bool kSanitized = true;
#else
constexpr bool kSanitized = false;
#endif

int status_of(const std::function<void()>& body) { return Child(body).wait(); }

void close_from(int first) {
  for (const int fd : open_descriptors()) {
    if (fd >= first) close(fd);
  }
}

// Makes a handle that has been idle need the history's files.
void lap_the_log() {
  Counter counter{"c"};
  for (std::int64_t i = 0; i < 2 * kLogEntries; ++i) counter.post<&Counter::State::add>(0);
}

void use_every_kind_of_handle() {
  for (const Access access : kWriters) Counter{"c", {.access = access}}.add(1);
  Counter{"c", {.access = Access::read_only}}.get();
  expect(error_of([] { Queue{"c"}; }) == Errc::type_mismatch);
  expect(error_of([] { Counter{"absent", {.create = false}}; }) == Errc::not_found);
  expect(error_of([] { Counter{"full"}, Counter{"full"}; }) == Errc::no_slot);
}

std::string signal_settings() {
  const std::string status = read_file("/proc/self/status");
  const std::size_t start = status.find("SigBlk");
  return status.substr(start, status.find("CapInh") - start);
}

}  // namespace

TEST_CASE("a forked child works on a slot of its own, or just leaves, and the parent is unharmed") {
  const Sandbox box;
  for (const Access access : kWriters) {
    CAPTURE(access);
    const std::string name = std::to_string(static_cast<int>(access));
    std::optional<Counter> counter{std::in_place, name,
                                   Options{.access = access, .settings = kSmall.settings}};
    const auto tally = make_shared_across_forks<Tally>();
    const auto add = [&] {
      for (int i = 0; i < 300; ++i) tally->record(counter->add(1));
    };
    add();
    CHECK(status_of([] {}) == 0);
    CHECK(status_of([&] { counter.reset(); }) == 0);
    Child child([&] {
      add();
      expect(std::cmp_equal(box.stat(name).clients.at(1).pid, getpid()));
      expect(status_of(add) == 0);
      counter.reset();
    });
    add();
    CHECK(child.wait() == 0);
    add();
    CHECK(tally->exact());
    CHECK(counter->get() == 1500);
    REQUIRE(box.stat(name).clients.size() == 1);
    CHECK(std::cmp_equal(box.stat(name).clients[0].pid, getpid()));
  }
}

TEST_CASE("a forked child keeps no slot of a dead parent, and one that finds no slot can try again") {
  const Sandbox box;
  box.create("c", "counter", {"--max-clients", "1"});
  const auto refused = make_shared_across_forks<std::atomic<bool>>();
  Child parent([&] {
    Counter counter{"c"};
    if (fork() == 0) {
      *refused = error_of([&] { counter.add(1); }) == Errc::no_slot;
      eventually([&] { return error_of([&] { counter.add(1); }) == Errc{}; });
      _exit(0);
    }
    pause();
  });
  REQUIRE(eventually([&] { return refused->load(); }));
  parent.kill();
  Counter reader{"c", {.access = Access::read_only}};
  CHECK(eventually([&] { return reader.get() == 1; }));
}

TEST_CASE("a child that is forked while other threads are inside calls can use their handle") {
  if (kSanitized) {
    SKIP("a fork can leave the sanitizer's allocator locked");
    return;
  }
  const Sandbox box;
  Counter counter{"c", {.access = Access::threads, .settings = kSmall.settings}};
  const auto tally = make_shared_across_forks<Tally>();
  {
    const std::jthread waiter([&](const std::stop_token& stop) {
      while (!stop.stop_requested()) counter.wait_for_change(UINT64_MAX, 20ms);
    });
    const std::jthread adder([&](const std::stop_token& stop) {
      while (!stop.stop_requested()) tally->record(counter.add(1));
    });
    for (int i = 0; i < 10; ++i) {
      CHECK(status_of([&] { tally->record(counter.add(1)); }) == 0);
      CHECK(status_of([&] { const Counter dropped = std::move(counter); }) == 0);
    }
  }
  CHECK(tally->exact());
  CHECK(counter.get() == tally->count());
}

TEST_CASE("a child that is forked while another thread attaches holds none of its locks") {
  const Sandbox box;
  box.create("c", "counter");
  std::vector<Child> children;
  children.reserve(40);
  {
    std::atomic<int> attached = 0;
    const std::jthread attacher([&](const std::stop_token& stop) {
      for (; !stop.stop_requested(); ++attached) Counter{"c"};
    });
    while (children.size() < 40) {
      for (const int seen = attached; attached == seen;) usleep(100);
      children.emplace_back([] { pause(); });
    }
  }
  CHECK(box.cli({"rm", "c"}).err == "");
}

TEST_CASE("exec gives back the slot, and passes on no descriptor") {
  const Sandbox box;
  box.create("c", "counter");
  Child child([] {
    close_from(3);
    Counter counter{"c", {.access = Access::remote}};
    counter.add(1);
    exec({"sleep", "60"});
  });
  REQUIRE(eventually([&] { return box.stat("c").reaped == 1; }));
  CHECK(child.running());
  CHECK(eventually([&] {
    return run({"ls", "/proc/" + std::to_string(child.pid()) + "/fd"}).out == "0\n1\n2\n";
  }));
}

TEST_CASE("a program may close every descriptor, reuse their numbers and change its directory") {
  const Sandbox box;
  box.create("c", "counter");
  for (const Access access : kWriters) {
    CAPTURE(access);
    Child child([&] {
      close_from(3);
      expect(chdir(box.scratch("").c_str()) == 0);
      int ends[2];
      const auto reuse_numbers = [&] {
        close_from(3);
        expect(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, ends) == 0);
      };
      const auto untouched = [&] {
        char byte = 0;
        return read(ends[0], &byte, 1) < 0 && errno == EAGAIN && read(ends[1], &byte, 1) < 0 &&
               errno == EAGAIN;
      };
      {
        Counter counter{"c", {.dir = "instance", .access = access, .timeout = 10s}};
        const std::int64_t first = counter.add(1);
        reuse_numbers();
        expect(chdir("/") == 0);
        expect(box.stat("c").clients.size() == 1, "the slot is lost");
        lap_the_log();
        expect(counter.add(1) == first + 1 && untouched(), "the program's socket was used");
        reuse_numbers();
      }
      expect(untouched(), "the program's socket was closed");
    });
    CHECK(child.wait() == 0);
  }
}

TEST_CASE("standard descriptors that are closed stay closed") {
  const Sandbox box;
  Child child([] {
    close_from(0);
    Counter counter{"c", {.access = Access::remote, .settings = kSmall.settings}};
    expect(counter.add(1) == 1);
    for (int fd = 0; fd < 3; ++fd) expect(fcntl(fd, F_GETFD) < 0);
  });
  CHECK(child.wait() == 0);
}

TEST_CASE("running out of descriptors is an error that passes") {
  if (kSanitized) {
    SKIP("the sanitizer needs descriptors itself");
    return;
  }
  const Sandbox box;
  Counter counter{"c", kSmall};
  lap_the_log();
  Child child([&] {
    counter.get();
    Counter lapped{"c"};
    const rlimit few{32, 32};
    expect(setrlimit(RLIMIT_NOFILE, &few) == 0);
    std::vector<int> hoard;
    for (int fd = 0; (fd = dup(STDERR_FILENO)) >= 0;) hoard.push_back(fd);
    expect(counter.add(1) == 1, "an ordinary call needs a descriptor");
    expect(contains(message_of(Errc::system, [&] { lapped.get(); }), "Too many open files"));
    // One more each time, so that each step of attaching fails once.
    while (const auto error = static_cast<int>(error_of([] {
             Counter{"c", {.access = Access::remote}}.get();
           }))) {
      expect(error == static_cast<int>(Errc::system) && !hoard.empty());
      close(hoard.back());
      hoard.pop_back();
    }
    expect(lapped.add(1) == 2);
  });
  CHECK(child.wait() == 0);
}

TEST_CASE("signal handlers neither end a wait early nor make it endless") {
  Sandbox box;
  box.create("q", "queue");
  box.create("synced", "counter", {"--durability", "sync"});
  Child child([&] {
    struct sigaction action {};  // without SA_RESTART
    action.sa_handler = [](int) {};
    const itimerval often{{0, 500}, {0, 500}};
    expect(sigaction(SIGALRM, &action, nullptr) == 0 && setitimer(ITIMER_REAL, &often, nullptr) == 0);
    const auto lasts = [](std::chrono::milliseconds least, const std::function<bool()>& wait) {
      const auto start = std::chrono::steady_clock::now();
      return wait() && std::chrono::steady_clock::now() - start >= least;
    };
    expect(Counter{"created", kSmall}.add(1) == 1);
    Counter synced{"synced", {.access = Access::remote}};
    for (std::int64_t i = 1; i <= 20; ++i) expect(synced.add(1) == i);
    Queue queue{"q", {.timeout = 100ms}};
    expect(lasts(100ms, [&] { return !queue.pop(100ms); }), "pop");

    kill(box.keeper_pid("q"), SIGSTOP);
    while (queue.try_push("job")) {
    }
    expect(lasts(100ms, [&] { return error_of([&] { queue.push("job"); }) == Errc::log_full; }), "push");
    expect(lasts(100ms, [&] { return error_of([&] { queue.flush(); }) == Errc::timeout; }), "flush");
    Queue remote{"q", {.access = Access::remote, .timeout = 1s}};
    expect(lasts(1s, [&] { return error_of([&] { remote.size(); }) == Errc::no_daemon; }), "a remote read");
  });
  CHECK(child.wait() == 0);
}

TEST_CASE("a keeper's death raises no SIGPIPE in a remote handle, which finds the next keeper") {
  const Sandbox box;
  Child child([&] {
    std::signal(SIGPIPE, SIG_DFL);
    Counter counter{"c", {.access = Access::remote, .settings = kSmall.settings}};
    counter.add(1);
    const pid_t keeper = box.keeper_pid("c");
    kill(keeper, SIGKILL);
    expect(eventually([&] { return kill(keeper, 0) != 0; }));
    expect(counter.add(1) == 2);
  });
  CHECK(child.wait() == 0);
}

TEST_CASE("a handle outlives the thread that opened it") {
  const Sandbox box;
  box.create("c", "counter", {"--max-clients", "1"});
  std::optional<Counter> counter;
  std::thread([&] { counter.emplace("c").add(1); }).join();
  CHECK(error_of([] { Counter{"c"}; }) == Errc::no_slot);
  CHECK(counter->add(1) == 2);
  std::thread([&] { counter.reset(); }).join();
  CHECK(Counter{"c"}.get() == 2);
}

TEST_CASE("a static handle in a module works through dlclose, exit, and an exit that runs no destructor") {
  const Sandbox box;
  Counter counter{"c", kSmall};
  const auto load = [] {
    void* const module = dlopen(kGuestModule.c_str(), RTLD_NOW | RTLD_LOCAL);
    if (module == nullptr) expect(false, dlerror());
    return module;
  };
  Child host([&] {
    for (std::int64_t round = 1; round <= 3; ++round) {
      expect(dlclose(load()) == 0);
      expect(Counter{"c"}.get() == 101 * round, "its destructor did not run");
      expect(box.stat("c").clients.size() == 1, "the handle is still there");
      expect(status_of([] {}) == 0, "fork fails after dlclose");
    }
  });
  CHECK(host.wait() == 0);
  CHECK(status_of([&] { load(), std::exit(0); }) == 0);
  CHECK(counter.get() == 404);
  CHECK(box.stat("c").reaped == 0);
  CHECK(status_of([&] { load(); }) == 0);
  CHECK(counter.get() == 405);
  CHECK(eventually([&] { return box.stat("c").reaped == 1; }));
}

TEST_CASE(
    "the library prints nothing, takes no signal, starts no thread, and leaks no descriptor or mapping") {
  const Sandbox box;
  box.create("c", "counter");
  box.create("full", "counter", {"--max-clients", "1"});
  lap_the_log();
  const std::string printed = box.scratch("printed");
  Child child([&] {
    expect(std::freopen(printed.c_str(), "w", stdout) != nullptr && dup2(STDOUT_FILENO, STDERR_FILENO) >= 0);
    const std::string signals = signal_settings();
    const std::vector<int> descriptors = open_descriptors();
    {
      Counter held{"c"};
      held.add(1);
      expect(open_descriptors() == descriptors, "a handle with a replica holds a descriptor");
      expect(contains(read_file("/proc/self/status"), "Threads:\t1\n"), "there is a thread");
      expect(contains(read_file("/proc/self/smaps"), " wf"), "this test does not know the fork page");
    }
    for (int i = 0; i < 3; ++i) use_every_kind_of_handle();
    expect(signal_settings() == signals, "a signal has changed");
    expect(open_descriptors() == descriptors, "a descriptor has leaked");
    const std::string mappings = read_file("/proc/self/smaps");
    for (const char* const ours : {"/dev/shm/", "/objects/", " wf"}) expect(!contains(mappings, ours), ours);
    std::fflush(nullptr);
  });
  CHECK(child.wait() == 0);
  CHECK(read_file(printed) == "");
}

TEST_SUITE_END();
