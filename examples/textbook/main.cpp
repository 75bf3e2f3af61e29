// Runs forked processes on one shared queue or counter, and prints their history for `unilog check`.
#include <sched.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <chrono>
#include <cstdio>
#include <deque>
#include <optional>
#include <random>
#include <vector>

#include "examples/textbook/universal.hpp"
#include "tools/check/history.hpp"

namespace {

using textbook::Progress;
using unilog::check::Call;

constexpr unsigned kCallsPerProcess = 5000;

// Both objects take a number: 0 is their `pop` or `get`, any other is the argument of `push` or `add`.
struct Queue {
  using Invocation = std::int64_t;
  using Response = std::optional<std::int64_t>;

  Response apply(Invocation value) {
    if (value != 0) items.push_back(value);
    if (value != 0 || items.empty()) return std::nullopt;
    const std::int64_t front = items.front();
    items.pop_front();
    return front;
  }

  static Call describe(Invocation value, Response response) {
    if (value != 0) return {.method = "push", .args = {std::to_string(value)}};
    if (response) return {.method = "pop", .result = std::to_string(*response)};
    return {.method = "pop"};
  }

  std::deque<std::int64_t> items;
};

struct Counter {
  using Invocation = std::int64_t;
  using Response = std::int64_t;

  Response apply(Invocation amount) { return count += amount; }

  static Call describe(Invocation amount, Response response) {
    if (amount == 0) return {.method = "get", .result = response};
    return {.method = "add", .args = {std::to_string(amount)}, .result = response};
  }

  std::int64_t count = 0;
};

std::int64_t now() { return std::chrono::steady_clock::now().time_since_epoch().count(); }

template <class Object, Progress kProgress, template <class> class Consensus>
int run() {
  using Shared = textbook::Universal<Object, kProgress, Consensus>;
  struct Record {
    typename Object::Invocation invocation;
    typename Object::Response response;
    std::int64_t start, end;
  };
  const unsigned processes = std::min(4U, Consensus<void>::kMaxProcesses);
  Shared shared(processes, kCallsPerProcess);
  const textbook::SharedArray<Record> records(processes * kCallsPerProcess);

  // The children start together, when the parent closes the pipe.
  int gate[2];
  if (::pipe(gate) != 0) throw std::system_error(errno, std::generic_category(), "pipe");
  for (unsigned me = 0; me < processes; ++me) {
    const pid_t child = ::fork();
    if (child < 0) throw std::system_error(errno, std::generic_category(), "fork");
    if (child > 0) continue;
    typename Shared::Process process(shared, me);
    std::mt19937 random(me);
    ::close(gate[1]);
    if (char byte = 0; ::read(gate[0], &byte, 1) != 0) ::_exit(1);
    for (unsigned i = me * kCallsPerProcess; i < (me + 1) * kCallsPerProcess; ++i) {
      const std::int64_t invocation = random() % 2 == 0 ? 0 : i + 1;
      const std::int64_t start = now();
      const auto response = process.apply(invocation);
      records[i] = {invocation, response, start, now()};
      if (i % 256 == 0) ::sched_yield();  // to interleave even on one core
    }
    ::_exit(0);
  }
  ::close(gate[1]);
  for (int status = 0; ::wait(&status) > 0;) {
    if (status != 0) throw std::runtime_error("a process failed");
  }

  for (unsigned i = 0; i < records.size(); ++i) {
    Call call = Object::describe(records[i].invocation, records[i].response);
    call.client = i / kCallsPerProcess;
    call.start = records[i].start;
    call.end = records[i].end;
    std::puts(to_json_line(call).c_str());
  }
  if (std::fflush(stdout) != 0 || std::ferror(stdout)) throw std::runtime_error("cannot write the history");
  return 0;
}

int usage() {
  std::fputs("usage: textbook lock-free|wait-free|lock-free-tas|wait-free-tas [queue|counter]\n", stderr);
  return 2;
}

template <class Object>
int run_variant(const std::string& variant) {
  if (variant == "lock-free") return run<Object, Progress::kLockFree, textbook::CasConsensus>();
  if (variant == "wait-free") return run<Object, Progress::kWaitFree, textbook::CasConsensus>();
  if (variant == "lock-free-tas") return run<Object, Progress::kLockFree, textbook::TestAndSetConsensus>();
  if (variant == "wait-free-tas") return run<Object, Progress::kWaitFree, textbook::TestAndSetConsensus>();
  return usage();
}

}  // namespace

int main(int argc, char** argv) {
  if (argc != 2 && argc != 3) return usage();
  const std::string object = argc == 3 ? argv[2] : "queue";
  try {
    if (object == "queue") return run_variant<Queue>(argv[1]);
    return object == "counter" ? run_variant<Counter>(argv[1]) : usage();
  } catch (const std::exception& error) {
    std::fprintf(stderr, "textbook: %s\n", error.what());
    return 1;
  }
}
