#include <map>
#include <set>
#include <tuple>
#include <unordered_map>

#include "tools/check/cells.hpp"

namespace unilog::check {
namespace {

class CellMachine final : public Machine {
 public:
  CellMachine(const Part& part, const CellModel& model) : part_(part) {
    const std::vector<CellOp> ops = translate(part, model);
    std::unordered_map<std::string_view, Key> keys;
    for (const CellOp& op : ops) {
      const Key key = op.kind == CellOp::kSize       ? kEveryKey
                      : op.kind == CellOp::kEraseAny ? kAnyKey
                                                     : keys.emplace(op.key, keys.size()).first->second;
      steps_.push_back(
          {op.kind, key, intern(op.from), kEmpty, op.number, op.observes(), op.stores(), op.reads_only()});
      appends_ |= op.kind == CellOp::kAppend;
      adds_ |= op.kind == CellOp::kAdd || op.kind == CellOp::kAddFails;
      adds_blindly_ |= op.kind == CellOp::kAdd && !op.to;
      erases_blindly_ |= op.kind == CellOp::kEraseAny;
    }
    cells_.assign(keys.size(), intern(model.initial));
    filled_ = model.initial ? static_cast<std::int64_t>(keys.size()) : 0;

    std::map<std::tuple<CellOp::Kind, Key, Id, Id, std::int64_t, bool>, Index> twins;
    for (Index i = 0; i < steps_.size(); ++i) {
      Step& step = steps_[i];
      // Contents that no call can tell apart are one content, which makes twins of their writes.
      const Content& to = ops[i].to;
      const bool unseen = to && !appends_ && !ids_.contains(*to) && !(adds_ && parse_integer(*to));
      step.to = unseen ? kUnseen : intern(to);
      step.twin =
          twins.try_emplace({step.kind, step.key, step.from, step.to, step.number, part[i].known()}, i)
              .first->second;
      step.due = part[i].end;
      set_pending(i, true);
    }
    while (date_needed_swaps()) {
    }
  }

  Traits traits(Index call) const override {
    const Step& step = steps_[call];
    return {step.twin, step.key, step.reads_only, step.kind == CellOp::kWrite};
  }

  bool apply(Index call, Key key) override {
    const Step& step = steps_[call];
    if (step.kind == CellOp::kSize) return filled_ == step.number;
    const Id before = cells_[key];
    const std::optional<Id> after = outcome(step, before);
    if (!after || (*after == before && !part_[call].known())) return false;
    if (*after != before && (appends_ ? strands_appends(call, key, *after) : strands(call, key, before)))
      return false;
    trail_.emplace_back(key, before);
    store(key, *after);
    set_pending(call, false);
    return true;
  }

  void undo(Index call) override {
    if (steps_[call].kind == CellOp::kSize) return;
    store(trail_.back().first, trail_.back().second);
    trail_.pop_back();
    set_pending(call, true);
  }

  Fingerprint state() const override { return state_; }

  std::vector<Key> present_keys() const override {
    std::vector<Key> keys;
    for (Key key = 0; key < cells_.size(); ++key) {
      if (cells_[key] != kEmpty) keys.push_back(key);
    }
    return keys;
  }

  std::uint64_t distance(Index call) const override {
    const Step& step = steps_[call];
    if (step.kind != CellOp::kSize || step.number < 0) return 1;
    return static_cast<std::uint64_t>(std::abs(step.number - filled_));
  }

 private:
  using Id = std::uint32_t;  // of a content
  static constexpr Id kEmpty = 0;
  static constexpr Id kUnseen = 1;

  struct Step {
    CellOp::Kind kind;
    Key key;
    Id from, to;
    std::int64_t number;
    bool observes, stores, reads_only;
    Index twin;
    Time due;  // by when the call must have taken effect
  };
  using Pending = std::set<std::tuple<Key, Id, Time, Index>>;

  Id intern(const Content& content) {
    if (!content) return kEmpty;
    const auto [it, added] = ids_.try_emplace(*content, texts_.size());
    if (added) texts_.push_back(it->first);
    return it->second;
  }

  std::optional<std::int64_t> sum(Id content, std::int64_t amount) const {
    auto number = content == kEmpty ? 0 : parse_integer(texts_[content]);
    if (!number || __builtin_add_overflow(*number, amount, &*number)) return std::nullopt;
    return number;
  }

  // The cell's next content, if the call can give its response.
  std::optional<Id> outcome(const Step& step, Id content) {
    const auto only_if = [](bool possible, Id next) { return possible ? std::optional(next) : std::nullopt; };
    switch (step.kind) {
      case CellOp::kExpect:
        return only_if(content == step.from, content);
      case CellOp::kExpectNot:
        return only_if(content != step.from, content);
      case CellOp::kAddFails:
        return only_if(!sum(content, step.number), content);
      case CellOp::kWrite:
        return step.to;
      case CellOp::kSwap:
        return only_if(content == step.from, step.to);
      case CellOp::kErase:
      case CellOp::kEraseAny:
        return only_if(content != kEmpty, kEmpty);
      case CellOp::kAdd: {
        const auto total = sum(content, step.number);
        if (!total) return std::nullopt;
        const Id next = intern(std::to_string(*total));
        return only_if(!step.stores || next == step.to, next);
      }
      case CellOp::kAppend:
        return intern(std::string(texts_[content]).append(texts_[step.to]));
      default:
        return content;
    }
  }

  void store(Key key, Id content) {
    filled_ += (content != kEmpty) - (cells_[key] != kEmpty);
    state_.toggle(key, cells_[key]);
    state_.toggle(key, content);
    cells_[key] = content;
  }

  // With appends, contents are related by prefix, so the calls of a key are filed together.
  void set_pending(Index call, bool pending) {
    const Step& step = steps_[call];
    const auto update = [&](Pending& calls, Id content, Time time) {
      const Pending::value_type item{step.key, appends_ ? kEmpty : content, time, call};
      if (pending) {
        calls.insert(item);
      } else {
        calls.erase(item);
      }
    };
    if (step.observes && step.due != kNever) update(observers_, step.from, step.due);
    if (step.stores) update(writers_, step.to, part_[call].start);
  }

  // The first unplaced call filed under this content that ends or starts by `time`, and is accepted.
  template <class Predicate>
  static std::optional<Index> find(const Pending& calls, Key key, Id content, Time time,
                                   const Predicate& accept) {
    const Pending::value_type last{key, content, time, ~Index{0}};
    for (auto it = calls.lower_bound({key, content, 0, 0}); it != calls.end() && *it <= last; ++it) {
      if (accept(std::get<3>(*it))) return std::get<3>(*it);
    }
    return std::nullopt;
  }

  // A swap of unknown outcome did happen if it alone stores a content that was seen. Returns whether any is
  // new.
  bool date_needed_swaps() {
    bool found = false;
    for (Index i = 0; i < steps_.size() && !appends_; ++i) {
      Step& step = steps_[i];
      if (step.kind != CellOp::kSwap || step.due != kNever) continue;
      if (step.to == cells_[step.key] || arises_blindly(step.to)) continue;
      const auto other = [&](Index call) { return call != i; };
      const auto observer = find(observers_, step.key, step.to, kNever, other);
      if (!observer || find(writers_, step.key, step.to, kNever, other)) continue;
      step.due = steps_[*observer].due;
      set_pending(i, true);
      found = true;
    }
    return found;
  }

  // Whether a call that is not among the writers of a content might store it.
  bool arises_blindly(Id content) const {
    return content == kEmpty ? erases_blindly_ : adds_blindly_ && parse_integer(texts_[content]);
  }

  // Whether another call has yet to see the content that is leaving, and nothing can bring it back in time.
  bool strands(Index call, Key key, Id leaving) const {
    if (arises_blindly(leaving)) return false;
    const auto other = [&](Index i) { return i != call; };
    const auto observer = find(observers_, key, leaving, kNever, other);
    return observer && !find(writers_, key, leaving, steps_[*observer].due, other);
  }

  // Whether one of the next observers sees what can grow neither from the new content nor from a later write.
  bool strands_appends(Index call, Key key, Id arriving) const {
    if (adds_blindly_) return false;
    constexpr int kLookAhead = 64;
    int looked = 0;
    const auto stranded = [&](Index observer) {
      if (++looked > kLookAhead) return true;
      const std::string_view seen = texts_[steps_[observer].from];
      const auto leads_there = [&](Index i) { return i != call && seen.starts_with(texts_[steps_[i].to]); };
      return observer != call && !seen.starts_with(texts_[arriving]) &&
             !find(writers_, key, kEmpty, steps_[observer].due, leads_there);
    };
    return find(observers_, key, kEmpty, kNever, stranded) && looked <= kLookAhead;
  }

  const Part& part_;
  std::vector<Step> steps_;
  std::unordered_map<std::string, Id> ids_;
  std::vector<std::string_view> texts_{"", ""};
  bool appends_ = false, adds_ = false, adds_blindly_ = false, erases_blindly_ = false;

  std::vector<Id> cells_;
  std::int64_t filled_ = 0;
  Fingerprint state_;
  std::vector<std::pair<Key, Id>> trail_;
  Pending observers_;  // by when they are due
  Pending writers_;    // by their starts
};

}  // namespace

std::vector<CellOp> translate(const Part& part, const CellModel& model) {
  std::vector<CellOp> ops;
  ops.reserve(part.size());
  bool one_spelling = true;  // of each number: nothing can store "07"
  for (const Entry& entry : part) {
    const CellOp& op = ops.emplace_back(model.translate(entry));
    const auto number = op.to ? parse_integer(*op.to) : std::nullopt;
    if (op.kind == CellOp::kAppend || (number && std::to_string(*number) != *op.to)) one_spelling = false;
  }
  for (CellOp& op : ops) {
    std::int64_t before = 0;
    if (!one_spelling || op.kind != CellOp::kAdd || !op.to) continue;
    if (__builtin_sub_overflow(*parse_integer(*op.to), op.number, &before) || before == 0) continue;
    op = {.kind = CellOp::kSwap, .key = op.key, .from = std::to_string(before), .to = op.to};
  }
  return ops;
}

std::unique_ptr<Machine> make_cell_machine(const Part& part, const CellModel& model) {
  return std::make_unique<CellMachine>(part, model);
}

}  // namespace unilog::check
