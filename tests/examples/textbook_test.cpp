// The textbook construction.
#include <doctest/doctest.h>

#include <algorithm>
#include <functional>

#include "examples/textbook/universal.hpp"
#include "tests/support/sandbox.hpp"

namespace {

using namespace textbook;
using namespace unilog::test;

struct Counter {
  using Invocation = int;
  using Response = int;
  int apply(int amount) { return count += amount; }
  int count = 0;
};

// Runs a rival before each of process 0's proposals, as the worst scheduler would.
std::function<void()> rival;

template <class T>
struct LosingConsensus : CasConsensus<T> {
  T* decide(unsigned process, T* proposal) {
    if (process == 0) rival();
    return CasConsensus<T>::decide(process, proposal);
  }
};

template <Progress kProgress>
int rounds_under_starvation(int rival_calls) {
  using Shared = Universal<Counter, kProgress, LosingConsensus>;
  Shared shared(2, rival_calls);
  typename Shared::Process victim(shared, 0), other(shared, 1);
  int rounds = 0;
  rival = [&] {
    if (rounds++ < rival_calls) other.apply(1);
  };
  CHECK(victim.apply(1000) / 1000 == 1);
  CHECK(victim.apply(0) / 1000 == 1);
  return rounds;
}

TEST_CASE("only helping bounds the rounds of a starved process") {
  CHECK(rounds_under_starvation<Progress::kLockFree>(100) > 100);
  CHECK(rounds_under_starvation<Progress::kWaitFree>(100) <= 2 * (2 + 2));
}

TEST_CASE("limits are reported") {
  using Shared = Universal<Counter, Progress::kWaitFree, TestAndSetConsensus>;
  CHECK_THROWS_AS(Shared(3, 1), std::invalid_argument);
  Shared shared(2, 1);
  Shared::Process first(shared, 0), second(shared, 1);
  CHECK(first.apply(1) == 1);
  CHECK_THROWS_AS(first.apply(1), std::length_error);
  CHECK(second.apply(0) == 1);
}

TEST_CASE("every variant is linearizable across forked processes") {
  for (const char* variant : {"lock-free", "wait-free", "lock-free-tas", "wait-free-tas"}) {
    for (const char* model : {"queue", "counter"}) {
      INFO(variant, " ", model);
      const Output history = run({UNILOG_BUILD_DIR "/examples/textbook/textbook", variant, model});
      REQUIRE(history.status == 0);
      CHECK(std::count(history.out.begin(), history.out.end(), '\n') >= 10'000);
      const Output verdict = run({kCliPath, "check", "--model", model, "-"}, history.out);
      CHECK(verdict.status == 0);
      CHECK(verdict.out.starts_with("linearizable"));
    }
  }
}

}  // namespace
