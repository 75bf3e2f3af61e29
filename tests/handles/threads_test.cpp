// Threads of one process, for ThreadSanitizer too. It links only the library; $UNILOGD may name the daemon of
// another build, so that a sanitized one need not be made.
#include <doctest/doctest.h>
#include <unistd.h>

#include <algorithm>
#include <filesystem>
#include <numeric>
#include <thread>
#include <unilog/counter.hpp>
#include <unilog/kv.hpp>
#include <unilog/queue.hpp>

#include "libclient/core/attach/attachment.hpp"
#include "libclient/core/attach/control.hpp"
#include "shm_layout/appender.hpp"
#include "shm_layout/reader.hpp"
#include "tests/support/process.hpp"

using namespace unilog;
using namespace unilog::test;

namespace {

constexpr int kThreads = 4;

class Daemon {
 public:
  Daemon() : process_([this] { serve(); }) {
    expect(eventually([&] { return ask({}); }), "the daemon did not start");
  }
  Daemon(const Daemon&) = delete;
  Daemon& operator=(const Daemon&) = delete;
  ~Daemon() {
    for (const std::string& name : instance_.object_names())
      ask({detail::Verb::remove, name, detail::encode(true)});
    process_.kill();
    std::filesystem::remove_all(instance_.dir());
  }

  const detail::InstanceDirectory& instance() const { return instance_; }
  Options options(Access access) const {
    return {.dir = instance_.dir(), .access = access, .settings = {.log_size = 1 << 20}};
  }

 private:
  void serve() const {
    const char* const other = std::getenv("UNILOGD");
    exec({other != nullptr ? other : UNILOG_BUILD_DIR "/daemon/unilogd", "--dir", instance_.dir(),
          "--log-level", "error"});
  }

  bool ask(const detail::Command& command) const {
    try {
      detail::ask_daemon(instance_, command, 30s);
      return true;
    } catch (const Error&) {
      return false;
    }
  }

  const detail::InstanceDirectory instance_{std::filesystem::temp_directory_path() /
                                            ("unilog-test-" + std::to_string(detail::random_number()))};
  Child process_;
};

using Numbers = std::vector<std::int64_t>;

// Runs `work` in each thread, and returns all the numbers that they collected, sorted.
Numbers in_threads(const std::function<void(int, Numbers&)>& work) {
  Numbers each[kThreads];
  {
    std::jthread threads[kThreads];
    for (int i = 0; i < kThreads; ++i) threads[i] = std::jthread([&, i] { work(i, each[i]); });
  }
  Numbers all;
  for (const Numbers& numbers : each) all.insert(all.end(), numbers.begin(), numbers.end());
  std::sort(all.begin(), all.end());
  return all;
}

Numbers one_to(std::int64_t last) {
  Numbers numbers(static_cast<std::size_t>(last));
  std::iota(numbers.begin(), numbers.end(), 1);
  return numbers;
}

struct NoLocks : shm::Locks {
  bool try_lock(std::uint32_t /*slot*/) override { return true; }
  bool held_by_another(std::uint32_t /*slot*/) override { return true; }
};

}  // namespace

TEST_CASE("threads with a handle each get every response once") {
  const Daemon daemon;
  const Numbers responses = in_threads([&](int thread, Numbers& mine) {
    Counter counter{"c", daemon.options(thread == 0 ? Access::remote : Access::replica)};
    for (int i = 0; i < (thread == 0 ? 300 : 10'000); ++i) mine.push_back(counter.add(1));
    CHECK(std::is_sorted(mine.begin(), mine.end()));
    CHECK(counter.get() >= mine.back());
  });
  CHECK(responses == one_to(300 + (kThreads - 1) * 10'000));
}

TEST_CASE("threads share one handle and one slot") {
  const Daemon daemon;
  Kv kv{"kv", daemon.options(Access::threads)};
  const Numbers responses = in_threads([&](int thread, Numbers& mine) {
    const std::string key = std::to_string(thread);
    for (int i = 0; i < 3000; ++i) {
      const std::string value(static_cast<std::size_t>(i % 50), key[0]);
      kv.put(key, value);
      mine.push_back(kv.incr("shared"));
      if (kv.get(key) != value) FAIL_CHECK("a thread did not read its own write");
      if (i % 1000 == 0) kv.flush();
    }
  });
  CHECK(responses == one_to(kThreads * 3000));
  CHECK(kv.position() == 2 * responses.size());
}

TEST_CASE("blocking pops deliver each value once, and do not hold up the thread that pushes") {
  const Daemon daemon;
  constexpr int kValues = 3000;
  for (const bool shared : {true, false}) {
    Queue common{"q", daemon.options(Access::threads)};
    const Numbers popped = in_threads([&](int thread, Numbers& mine) {
      Queue own{"q", daemon.options(Access::replica)};
      Queue& queue = shared ? common : own;
      if (thread == 0) {
        for (int value = 1; value <= kValues; ++value) {
          if (value % 100 == 1) std::this_thread::sleep_for(2ms);  // so that the others fall asleep
          queue.push(std::to_string(value));
        }
        for (int i = 1; i < kThreads; ++i) queue.push("end");
        return;
      }
      std::optional<std::string> value;
      while ((value = queue.pop(60s)) && value != "end") mine.push_back(std::stoll(*value));
      CHECK(value);
      CHECK(std::is_sorted(mine.begin(), mine.end()));
    });
    CHECK(popped == one_to(kValues));
  }
}

TEST_CASE("threads that wait on a shared handle follow it to a new segment") {
  const Daemon daemon;
  Queue queue{"q", daemon.options(Access::threads)};
  const detail::Attachment old(daemon.instance(), "q", detail::Attachment::Purpose::inspector);
  const Numbers popped = in_threads([&](int thread, Numbers& mine) {
    if (thread != 0) return mine.push_back(std::stoll(queue.pop(60s).value_or("0")));
    unlink(("/dev/shm/" + old.segment_name()).c_str());
    CHECK(eventually([&] { return old.object().log.header().status.load() == shm::Status::moved; }));
    for (int i = 1; i < kThreads; ++i) queue.push(std::to_string(i));
  });
  CHECK(popped == one_to(kThreads - 1));
}

// Each handle maps the segment for itself, so the sanitizer cannot see that two touch the same memory. Here
// they share one address. Nothing is reclaimed, because reuse relies on fences, which it does not model.
TEST_CASE("a node's bytes are published by the protocol's own atomics") {
  constexpr std::int64_t kEach = 2000;
  const shm::Geometry geometry = *shm::Geometry::fit(1 << 20, kThreads);
  struct alignas(4096) Memory {
    char bytes[1 << 20];
  };
  const auto memory = std::make_unique<Memory>();
  shm::Log::format(memory->bytes, geometry, 1, 0, 0);
  const shm::Log log(memory->bytes, sizeof(Memory));
  const Numbers seen = in_threads([&](int thread, Numbers& mine) {
    NoLocks locks;
    const auto slot = static_cast<std::uint16_t>(thread);
    // Half of them always announce.
    shm::Appender appender(log, *shm::claim_slot(log, locks, slot),
                           thread % 2 == 0 ? 0 : shm::Appender::kFastAttempts);
    shm::Reader reader(log);
    struct {
      shm::EntryHeader header;
      std::int64_t value;
    } node{};
    for (std::int64_t i = 1; i <= kEach; ++i) {
      node = {{sizeof node.value, slot, 0, 0}, thread * kEach + i};
      appender.append({reinterpret_cast<const char*>(&node), sizeof node}).value();
    }
    for (auto position = static_cast<std::uint64_t>(thread); position < kThreads * kEach;
         position += kThreads) {
      expect(eventually([&] { return log.tail() > position; }));
      std::memcpy(&node, reader.read(position, position + 1)->bytes.data(), sizeof node);
      mine.push_back(node.value);
    }
  });
  CHECK(seen == one_to(kThreads * kEach));
}
