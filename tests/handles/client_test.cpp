// Handles, against a real daemon.
#include <doctest/doctest.h>

#include <unilog/counter.hpp>
#include <unilog/kv.hpp>
#include <unilog/queue.hpp>

#include "tests/support/sandbox.hpp"

using namespace unilog;
using namespace unilog::test;

namespace {

const Options kSmall{.settings = {.log_size = 1 << 20}};

}  // namespace

TEST_CASE("two handles see each other's writes") {
  const Sandbox box;
  Counter hits{"hits"};
  CHECK(hits.add(1) == 1);
  CHECK(Counter{"hits"}.add(41) == 42);
  CHECK(hits.get() == 42);

  Kv kv{"sessions"};
  kv.put("ada", "42");
  CHECK(Kv{"sessions"}.get("ada") == "42");
  CHECK(!kv.get("bob"));

  Queue jobs{"jobs"};
  jobs.push("a");
  jobs.push(std::string("\0b", 2));
  CHECK(Queue{"jobs"}.pop() == "a");
  CHECK(jobs.pop() == std::string("\0b", 2));
  CHECK(!jobs.pop());
}

TEST_CASE("an error is the caller's response, and changes nothing") {
  const Sandbox box;
  Kv kv{"kv", kSmall};
  kv.put("word", "12a");
  kv.put("most", "9223372036854775807");
  CHECK(error_of([&] { kv.incr("word"); }) == Errc::rejected);
  CHECK(error_of([&] { kv.incr("most"); }) == Errc::rejected);
  CHECK(kv.get("word") == "12a");
  CHECK(kv.incr("most", -7) == 9223372036854775800);
  CHECK(error_of([] { Counter{"kv"}; }) == Errc::type_mismatch);
  CHECK(error_of([] { Counter{"absent", {.create = false}}; }) == Errc::not_found);
}

TEST_CASE("a read, and a write with no response, leave the log and the replica alone") {
  const Sandbox box;
  Kv kv{"kv", kSmall};
  kv.put("a", "1");
  CHECK(!box.stat("kv").clients.at(0).lag);
  for (int i = 0; i < 100; ++i) CHECK(kv.get("a") == "1");
  CHECK(box.stat("kv").tail == 1);
}

TEST_CASE("a handle moves, and gives its slot back") {
  const Sandbox box;
  box.create("c", "counter", {"--max-clients", "1"});
  {
    Counter first{"c"};
    CHECK(error_of([] { Counter{"c"}; }) == Errc::no_slot);
    Counter second = std::move(first);
    CHECK(second.add(1) == 1);
    CHECK(error_of([&] { first.get(); }) == Errc::closed);  // NOLINT(bugprone-use-after-move)
    CHECK(box.stat("c").clients.size() == 1);
  }
  CHECK(box.stat("c").clients.empty());
  CHECK(Counter{"c"}.get() == 1);
}

TEST_CASE("a lapped handle and a late one catch up from history") {
  const Sandbox box;
  Kv idle{"kv", kSmall};
  CHECK(idle.size() == 0);
  Kv busy{"kv"};
  for (int i = 0; i < 300'000; ++i) busy.put(std::to_string(i % 5000), std::to_string(i));
  const cli::Survey stat = box.stat("kv");
  CHECK(stat.floor > 250'000);
  CHECK(stat.checkpoint > 0);
  CHECK(idle.get("4999") == "299999");
  CHECK(Kv{"kv"}.incr("0") == 295'001);
  CHECK(idle.size() == 5000);
}

TEST_CASE("large invocations are chained, and those that are too large refused") {
  const Sandbox box;
  for (const std::size_t log_size : {1 << 20, 16 << 20}) {
    const std::string name = std::to_string(log_size);
    Kv kv{name, {.settings = {.log_size = log_size}}};
    std::string value;
    for (std::size_t i = 0; value.size() < log_size / 16; ++i) value += std::to_string(i);
    value.resize(log_size / 16);
    for (std::size_t i = 0; i < 100; ++i) {
      const std::string_view part = std::string_view(value).substr(i * i * value.size() / 10'000);
      kv.put("key", part);
      REQUIRE(kv.view("key") == part);
    }
    CHECK(error_of([&] { kv.put("key", value + value); }) == Errc::too_large);
    kv.put("key", value);
    CHECK(Kv{name}.get("key") == value);
    CHECK(box.stat(name).tail == 101);
  }
}

TEST_CASE("with the daemon down, clients work and attach until the log is full, which has no effect") {
  Sandbox box;
  box.create("q", "queue");
  CHECK(box.stop_daemon() == 0);
  Queue queue{"q", {.timeout = 20ms}};
  std::uint64_t pushed = 0;
  while (queue.try_push(std::to_string(pushed))) ++pushed;
  CHECK(pushed > 10'000);
  CHECK(error_of([&] { queue.push("lost"); }) == Errc::log_full);
  CHECK(Queue{"q"}.size() == pushed);
  CHECK(error_of([] { Queue{"other"}; }) == Errc::no_daemon);

  Child waiting([] { Queue{"q"}.push("last"); });
  CHECK(eventually([&] { return box.stat("q").full_waits == 2; }));
  box.start_daemon();
  CHECK(waiting.wait() == 0);
  Queue patient{"q"};
  for (std::uint64_t i = 0; i < pushed; ++i) REQUIRE(patient.pop() == std::to_string(i));
  CHECK(patient.pop() == "last");
}

TEST_CASE("instances do not see each other") {
  const Sandbox one;
  const Sandbox two;
  CHECK(Counter{"c", {.dir = one.dir()}}.add(1) == 1);
  CHECK(Counter{"c", {.dir = two.dir()}}.add(10) == 10);
}

TEST_CASE("removing an object in use takes force, and closes its handles") {
  const Sandbox box;
  Counter counter{"c", kSmall};
  counter.add(5);
  CHECK(box.cli({"rm", "c"}).status == 1);
  CHECK(counter.get() == 5);
  box.ok({"rm", "c", "--force"});
  CHECK(error_of([&] { counter.add(1); }) == Errc::closed);
  CHECK(error_of([&] { counter.get(); }) == Errc::closed);
  CHECK(Counter{"c", kSmall}.get() == 0);
}
