// Replicas that start from a checkpoint behave as the others do, or the fault is found.
#include <doctest/doctest.h>

#include <random>

#include "libclient/core/attach/attachment.hpp"
#include "tests/own_type/changing.hpp"
#include "tests/own_type/fixture.hpp"

namespace unilog::test {
namespace {

constexpr int kTasks = 200;

// Equal priorities, and a heap that has been popped from, in a checkpoint that a new handle must load.
template <class T>
void fill(const Sandbox& box, Shared<T>& queue) {
  for (int id = 0; id < kTasks + 20; ++id) queue.template call<&T::push>(id % 3, id);
  for (int i = 0; i < 20; ++i) queue.template call<&T::pop>();
  box.ok({"checkpoint", "q"});
}

void await_audit(std::uint64_t position, shm::Word shm::Audit::*sample) {
  const detail::Attachment segment(detail::InstanceDirectory(), "q", detail::Attachment::Purpose::inspector);
  REQUIRE(eventually([&] { return (segment.object().log.header().audit.*sample).load() >> 32 == position; }));
}

struct Box : Sandbox {
  explicit Box(const std::string& type) : Sandbox({"--plugin", own_plugin("changing")}) { create("q", type); }
};

}  // namespace

TEST_CASE("a priority queue gives each task once, whichever replica pops it") {
  Box box("scheduler");
  Shared<Scheduler> unbroken{"q"};
  fill(box, unbroken);
  Shared<Scheduler> loaded{"q"};
  Shared<Scheduler> remote{"q", {.access = Access::remote}};
  Shared<Scheduler>* const handles[] = {&unbroken, &loaded, &remote};
  std::mt19937_64 random(seed());
  std::set<std::int32_t> popped;
  for (int i = 0; i < kTasks; ++i) {
    if (i % 50 == 25) {
      box.kill_daemon();
      box.start_daemon();
    }
    if (i % 50 == 40) box.ok({"checkpoint", "q"});
    if (i % 20 == 0) await_audit(unbroken.position(), &shm::Audit::state);
    popped.insert(handles[random() % 3]->call<&Scheduler::pop>());
  }
  CHECK(popped.size() == kTasks);
  CHECK(box.cli({"verify", "q"}).status == 0);
}

TEST_CASE("a replica whose load lost something fails loudly, and verify names the entry") {
  Box box("lossy");
  Shared<LossyScheduler> unbroken{"q"};
  fill(box, unbroken);
  Shared<LossyScheduler> loaded{"q"};
  const auto look = [](Shared<LossyScheduler>& queue) { queue.read([](const LossyScheduler&) {}); };
  look(loaded);
  for (int i = 0; i < kTasks; ++i) unbroken.call<&LossyScheduler::pop>();
  await_audit(unbroken.position(), &shm::Audit::latest);

  CHECK(error_of([&] { look(loaded); }) == Errc::diverged);
  const std::uint64_t position = unbroken.position();
  CHECK(contains(message_of(Errc::diverged, [&] { loaded.call<&LossyScheduler::push>(1, 1); }),
                 "unilog verify q"));
  CHECK(error_of([&] { look(loaded); }) == Errc::diverged);
  CHECK(unbroken.position() == position);
  CHECK(error_of([&] { look(unbroken); }) == Errc{});
  CHECK(contains(box.ok({"stat", "q", "--json"}), "\"diverged\":1"));

  const Output verdict = box.cli({"verify", "q"});
  CHECK(verdict.status == 1);
  CHECK(contains(verdict.out, "diverge"));
  CHECK(contains(verdict.out, "(pop)"));

  // The next keeper loads the checkpoint too, and is compared with those who did not.
  box.kill_daemon();
  box.start_daemon();
  unbroken.post<&LossyScheduler::push>(1, 1);
  await_audit(position + 1, &shm::Audit::latest);
  CHECK(error_of([&] { look(unbroken); }) == Errc::diverged);
}

TEST_CASE("a difference in the state alone is found") {
  const Box box("witness");
  Shared<Witness> witness{"q", {.access = Access::read_only}};
  Shared<Witness>{"q"}.post<&Witness::sign>();
  await_audit(1, &shm::Audit::state);
  CHECK(error_of([&] { witness.call<&Witness::signer>(); }) == Errc::diverged);
}

}  // namespace unilog::test
