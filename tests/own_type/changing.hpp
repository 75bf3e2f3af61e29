// Types with which replicas can come to disagree, and one that gains methods.
#pragma once

#include <unistd.h>

#include <queue>
#include <unilog/type.hpp>
#include <vector>

struct Task {
  std::int32_t priority;
  std::int32_t id;
  bool operator<(const Task& other) const { return priority < other.priority; }
};

struct Scheduler {
  std::priority_queue<Task> tasks;

  void push(std::int32_t priority, std::int32_t id) { tasks.push({priority, id}); }
  std::int32_t pop() {
    const std::int32_t id = tasks.top().id;
    tasks.pop();
    return id;
  }
};

// Its `save` and `load` keep the tasks, and lose the order in which equal ones come out.
class LossyScheduler {
 public:
  void push(std::int32_t priority, std::int32_t id) { inner_.push(priority, id); }
  std::int32_t pop() { return inner_.pop(); }

  void save(unilog::Writer& out) const {
    std::vector<Task> all;
    for (auto rest = inner_.tasks; !rest.empty(); rest.pop()) all.push_back(rest.top());
    std::sort(all.begin(), all.end(), [](Task a, Task b) { return a.id < b.id; });
    out.write(all);
  }
  void load(unilog::Reader& in) {
    for (const Task& task : in.read<std::vector<Task>>()) inner_.tasks.push(task);
  }

 private:
  Scheduler inner_;
};

// No response shows that it is not deterministic.
struct Witness {
  std::int64_t last = 0;

  void sign() { last = getpid(); }
  std::int64_t signer() const { return last; }
};

template <int Methods>
struct Tally {
  std::int64_t total = 0;

  std::int64_t add(std::int64_t amount) { return total += amount; }
  std::int64_t get() const { return total; }
  std::int64_t times(std::int64_t factor) { return total *= factor; }
  bool odd() const { return total % 2 != 0; }
};
using OldTally = Tally<2>;
using NewTally = Tally<4>;
using ReorderedTally = Tally<-1>;

template <>
inline constexpr auto unilog::type_of<Scheduler> =
    type("scheduler", 1, method<&Scheduler::push>("push"), method<&Scheduler::pop>("pop"));
template <>
inline constexpr auto unilog::type_of<LossyScheduler> =
    type("lossy", 1, method<&LossyScheduler::push>("push"), method<&LossyScheduler::pop>("pop"));
template <>
inline constexpr auto unilog::type_of<Witness> =
    type("witness", 1, method<&Witness::sign>("sign"), method<&Witness::signer>("signer"));
template <>
inline constexpr auto unilog::type_of<OldTally> =
    type("tally", 1, method<&OldTally::add>("add"), method<&OldTally::get>("get"));
template <>
inline constexpr auto unilog::type_of<NewTally> =
    type("tally", 1, method<&NewTally::add>("add"), method<&NewTally::get>("get"),
         method<&NewTally::times>("times"), method<&NewTally::odd>("odd"));
template <>
inline constexpr auto unilog::type_of<ReorderedTally> =
    type("tally", 1, method<&ReorderedTally::get>("get"), method<&ReorderedTally::add>("add"));
