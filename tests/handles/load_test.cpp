// The main job at full size. Nothing here is timed.
#include <doctest/doctest.h>
#include <unistd.h>

#include <atomic>
#include <fstream>
#include <map>
#include <sstream>
#include <unilog/counter.hpp>
#include <unilog/kv.hpp>

#include "tests/support/sandbox.hpp"
#include "tests/support/skip.hpp"

using namespace unilog::test;

namespace {

// $UNILOG_TICKETS lowers it for instrumented builds.
std::int64_t ticket_count() {
  const char* const given = std::getenv("UNILOG_TICKETS");
  return given != nullptr ? std::stoll(given) : 20'000'000;
}

}  // namespace

TEST_CASE("four processes count the requests of a real block trace") {
  std::ifstream trace(UNILOG_SOURCE_DIR "/../shared/data/block-trace.csv");
  if (!trace) {
    SKIP("the block trace is not beside the checkout");
    return;
  }
  std::string inputs[4];
  std::map<std::string, int> expected;
  std::string line;
  std::getline(trace, line);
  for (int i = 0; std::getline(trace, line); ++i) {
    const std::string block = std::to_string(std::stoll(line.substr(line.rfind(',') + 1)));
    inputs[i % 4] += "incr " + block + "\n";
    ++expected[block];
  }

  const Sandbox box;
  box.create("hits", "kv");
  std::vector<Child> callers;
  for (const std::string& input : inputs) callers.emplace_back([&] { box.ok({"call", "hits", "-"}, input); });
  for (Child& caller : callers) CHECK(caller.wait() == 0);

  CHECK(box.stat("hits").tail == 113'872);
  CHECK(box.stat("hits").floor > 0);
  CHECK(box.ok({"call", "hits", "-"}, "size\nget 3345071\nget 6160447\nget 6160455") ==
        "48974\n\"1630\"\n\"1342\"\n\"1341\"");
  unilog::Kv hits{"hits"};
  for (const auto& [block, count] : expected) REQUIRE(hits.get(block) == std::to_string(count));
}

TEST_CASE("eight clients draw each ticket once, in bounded memory") {
  constexpr int kClients = 8;
  constexpr std::int64_t kMost = 20'000'000;
  const std::int64_t tickets = std::min(ticket_count(), kMost) / kClients * kClients;
  struct Drawn {
    std::uint8_t by[kMost];
  };
  const auto drawn = make_shared_across_forks<Drawn>();
  const Sandbox box;
  box.create("tickets", "counter", {"--log-size", "4M"});

  std::vector<Child> clients;
  clients.reserve(kClients);
  for (int client = 1; client <= kClients; ++client) {
    clients.emplace_back([&] {
      unilog::Counter counter{"tickets"};
      std::int64_t last = 0;
      for (std::int64_t i = 0; i < tickets / kClients; ++i) {
        const std::int64_t ticket = counter.add(1);
        if (ticket <= last || ticket > tickets) throw std::runtime_error("a ticket is out of order");
        drawn->by[(last = ticket) - 1] = static_cast<std::uint8_t>(client);
      }
    });
  }
  std::uint64_t most_history = 0;
  for (Child& client : clients) {
    for (; client.running(); usleep(20'000))
      most_history = std::max(most_history, box.stat("tickets").history_bytes);
    CHECK(client.wait() == 0);
  }
  // As many draws as tickets, and none left over.
  CHECK(std::memchr(drawn->by, 0, tickets) == nullptr);
  CHECK(unilog::Counter{"tickets"}.get() == tickets);
  CHECK(most_history < 32 << 20);  // all entries together take 320 MB
  CHECK(read_file(box.segment_path("tickets")).size() <= 4 << 20);
}

TEST_CASE("a client under steady load makes fewer than one system call in 1,000 operations") {
  constexpr int kOperations = 3'000'000;
  const Sandbox box;
  if (run({"strace", "-o", "/dev/null", "true"}).status != 0) {
    SKIP("strace is missing, or may not trace here");
    return;
  }
  const std::string log = box.scratch("strace");
  const std::string client = UNILOG_BUILD_DIR "/tests/steady_client";
  const auto traced = [&](int operations) {
    const Output output = run({"strace", "-f", "-o", log, client, std::to_string(operations)});
    REQUIRE_MESSAGE(output.status == 0, output.err);
    const std::string calls = read_file(log);
    return std::count(calls.begin(), calls.end(), '\n');
  };
  const auto at_start_and_end = traced(0);
  CHECK(at_start_and_end > 10);
  const auto under_load = traced(kOperations) - at_start_and_end;
  MESSAGE(under_load, " system calls in ", kOperations, " operations");
  CHECK(under_load < kOperations / 1000);
}
