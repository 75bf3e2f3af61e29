// queue and stack: by lifetimes where values are unique, and by search for repeated values and for sizes.
#include <deque>
#include <map>
#include <set>
#include <unordered_map>

#include "tools/check/lifetimes.hpp"
#include "tools/check/models.hpp"
#include "tools/check/search.hpp"

namespace unilog::check {
namespace {

class SequenceMachine final : public Machine {
 public:
  SequenceMachine(const Part& part, Discipline discipline)
      : fifo_(discipline == Discipline::kFirstInFirstOut) {
    // Values that never come out cannot be told apart, and share the number 0.
    std::unordered_map<std::string_view, std::int64_t> ids;
    for (const Entry& entry : part) {
      const auto* value = std::get_if<std::string>(&entry.call->result);
      if (!entry.known() || !value) continue;
      if (ids.try_emplace(*value, values_.size()).second)
        values_.push_back({.out = {entry.start, entry.end}});
    }
    std::map<std::tuple<Kind, std::int64_t, bool>, Index> twins;
    for (const Entry& entry : part) {
      Step step{.kind = kSize};
      if (entry.is("push")) {
        const auto id = ids.find(entry.call->args[0]);
        step = {kPush, id == ids.end() ? 0 : id->second};
        ++values_[step.operand].pushes;
      } else if (!entry.known()) {
        step.kind = entry.is("pop") ? kPopAny : kSize;
      } else if (entry.is("size")) {
        step.operand = std::get<std::int64_t>(entry.call->result);
      } else if (const auto* value = std::get_if<std::string>(&entry.call->result)) {
        step = {kPop, ids[*value]};
      }
      step.twin = twins.try_emplace({step.kind, step.operand, entry.known()}, steps_.size()).first->second;
      steps_.push_back(step);
    }
    for (std::size_t id = 1; id < values_.size(); ++id) {
      if (values_[id].pushes == 1) {
        awaited_.insert(values_[id].out.end);
      } else {
        values_[id].out = kAnyTime;
      }
    }
  }

  Traits traits(Index call) const override {
    return {.twin = steps_[call].twin, .reads_only = steps_[call].kind == kSize};
  }

  bool apply(Index call, Key /*key*/) override {
    const Step& step = steps_[call];
    if (step.kind == kSize) return std::ssize(items_) == step.operand;
    if (step.kind == kPush) {
      // A value must not get in the way of one that comes out earlier.
      const Window out = values_[step.operand].out;
      const Time limit = fifo_ ? *awaited_.begin() : items_.empty() ? kNever : items_.back().first_out;
      if (limit < out.start) return false;
      if (out.end != kNever) awaited_.erase(awaited_.find(out.end));
      items_.push_back({step.operand, std::min(limit, out.end)});
      toggle(items_.size() - 1);
      return true;
    }
    if (items_.empty()) return false;
    const std::size_t at = fifo_ ? 0 : items_.size() - 1;
    if (step.kind == kPop ? items_[at].id != step.operand : values_[items_[at].id].out.end != kNever)
      return false;
    toggle(at);
    popped_.push_back(items_[at]);
    fifo_ ? items_.pop_front() : items_.pop_back();
    return true;
  }

  void undo(Index call) override {
    const Step& step = steps_[call];
    if (step.kind == kPush) {
      toggle(items_.size() - 1);
      items_.pop_back();
      if (const Time end = values_[step.operand].out.end; end != kNever) awaited_.insert(end);
    } else if (step.kind != kSize) {
      fifo_ ? items_.push_front(popped_.back()) : items_.push_back(popped_.back());
      popped_.pop_back();
      toggle(fifo_ ? 0 : items_.size() - 1);
    }
  }

  Fingerprint state() const override { return state_; }

  std::uint64_t distance(Index call) const override {
    const Step& step = steps_[call];
    if (step.kind != kSize || step.operand < 0) return 1;
    return static_cast<std::uint64_t>(std::abs(step.operand - std::ssize(items_)));
  }

 private:
  static constexpr Window kAnyTime{0, kNever};

  enum Kind { kPush, kPop, kPopAny, kSize };
  struct Step {
    Kind kind;
    std::int64_t operand = 0;  // a value's number, or a size
    Index twin = 0;
  };
  struct ValueInfo {
    Window out = kAnyTime;  // exact only for a value that is pushed once
    int pushes = 0;
  };
  struct Item {
    std::int64_t id;
    Time first_out;  // in a stack, by when this item or one below it must be out
  };

  void toggle(std::size_t at) { state_.toggle(at + (fifo_ ? popped_.size() : 0), items_[at].id); }

  bool fifo_;
  std::vector<Step> steps_;
  std::vector<ValueInfo> values_{1};
  std::multiset<Time> awaited_{kNever};  // by when each value that is yet to be pushed must be out
  std::deque<Item> items_;
  std::vector<Item> popped_;
  Fingerprint state_;
};

Finding check_sequence(const Part& history, Discipline discipline, const Budget& budget) {
  if (auto finding = check_lifetimes(history, discipline, budget)) return *finding;
  Part without_sizes = history;
  std::erase_if(without_sizes, [](const Entry& entry) { return entry.is("size"); });
  if (auto finding = check_lifetimes(without_sizes, discipline, budget); finding && finding->failed())
    return *finding;
  return search_and_explain(
      history, [&](const Part& part) { return std::make_unique<SequenceMachine>(part, discipline); }, budget);
}

}  // namespace

Finding check_queue(const Part& history, const Budget& budget) {
  return check_sequence(history, Discipline::kFirstInFirstOut, budget);
}

Finding check_stack(const Part& history, const Budget& budget) {
  return check_sequence(history, Discipline::kLastInFirstOut, budget);
}

}  // namespace unilog::check
