// A value can lie at the bottom of a stack if both its windows hold an instant at which no other value is
// certainly inside. Taking such a value away changes nothing about whether the rest can be ordered, so a
// history is linearizable exactly when all its values can be peeled off in this way (Lee and Mathur).
//
// Which leftover each blind take removes is settled around that test, by deadlines that tighten on each
// conflict.
#include <bit>
#include <numeric>
#include <set>
#include <utility>

#include "tools/check/lifetimes.hpp"

namespace unilog::check {
namespace {

// Integers with addition over a range, from which those at or below a bound can be drawn out.
class MinTree {
 public:
  static constexpr int kAbsent = 1 << 30;

  explicit MinTree(const std::vector<int>& values)
      : leaves_(std::bit_ceil(values.size())), min_(2 * leaves_, kAbsent), added_(2 * leaves_) {
    std::copy(values.begin(), values.end(), min_.data() + leaves_);
    for (std::size_t node = leaves_ - 1; node > 0; --node) pull(node);
  }

  void decrement(std::size_t begin, std::size_t end) {
    for (std::size_t low = begin + leaves_, high = end + leaves_; low < high; low /= 2, high /= 2) {
      if (low % 2 == 1) lower(low++);
      if (high % 2 == 1) lower(--high);
    }
    pull_above(begin + leaves_);
    pull_above(end - 1 + leaves_);
  }

  // Removes the leftmost value of at most `bound`, if its position is before `end`.
  std::optional<std::size_t> draw(int bound, std::size_t end) {
    if (min_[1] > bound) return std::nullopt;
    std::size_t node = 1;
    while (node < leaves_) {
      bound -= added_[node];
      node = 2 * node + (min_[2 * node] > bound ? 1 : 0);
    }
    if (node - leaves_ >= end) return std::nullopt;
    min_[node] = kAbsent;
    pull_above(node);
    return node - leaves_;
  }

 private:
  void lower(std::size_t node) {
    --min_[node];
    --added_[node];
  }
  void pull(std::size_t node) { min_[node] = std::min(min_[2 * node], min_[2 * node + 1]) + added_[node]; }
  void pull_above(std::size_t node) {
    while ((node /= 2) > 0) pull(node);
  }

  std::size_t leaves_;
  std::vector<int> min_, added_;
};

// The indices of the values that cannot be peeled off. They fail by themselves.
std::vector<std::size_t> peel(const std::vector<Lifetime>& values) {
  // A value whose windows meet can be pushed and popped in one go.
  std::vector<std::size_t> stuck;
  std::vector<Time> instants;  // If a window holds a free instant, it holds one of these.
  for (std::size_t i = 0; i < values.size(); ++i) {
    if (values[i].in.end >= values[i].out.start) continue;
    stuck.push_back(i);
    instants.insert(instants.end(), {values[i].in.end, values[i].out.start});
  }
  std::sort(instants.begin(), instants.end());
  const auto from = [&](Time time) {
    return int(std::lower_bound(instants.begin(), instants.end(), time) - instants.begin());
  };
  const auto past = [&](Time time) {
    return int(std::upper_bound(instants.begin(), instants.end(), time) - instants.begin());
  };

  struct Range {
    int begin, end;
    std::size_t value;
  };
  std::vector<Range> windows;
  std::vector<Range> inside(values.size());
  std::vector<int> depths(instants.size() + 1);
  for (const std::size_t i : stuck) {
    inside[i] = {past(values[i].in.end), from(values[i].out.start)};
    windows.push_back({from(values[i].in.start), inside[i].begin, i});
    windows.push_back({inside[i].end, past(values[i].out.end), i});
    ++depths[inside[i].begin];
    --depths[inside[i].end];
  }
  std::partial_sum(depths.begin(), depths.end(), depths.begin());
  sort_by(windows, [](const Range& window) { return window.begin; });
  std::vector<int> negated_ends(windows.size());
  std::transform(windows.begin(), windows.end(), negated_ends.begin(),
                 [](const Range& window) { return -window.end; });

  MinTree covered(depths), waiting(negated_ends);
  std::vector<char> free_windows(values.size());
  while (const auto drawn = covered.draw(0, instants.size())) {
    const int instant = static_cast<int>(*drawn);
    const auto begun = std::partition_point(windows.begin(), windows.end(),
                                            [&](const Range& window) { return window.begin <= instant; }) -
                       windows.begin();
    while (const auto window = waiting.draw(-instant - 1, begun)) {
      const std::size_t value = windows[*window].value;
      if (++free_windows[value] == 2) covered.decrement(inside[value].begin, inside[value].end);
    }
  }
  std::erase_if(stuck, [&](std::size_t i) { return free_windows[i] == 2; });
  return stuck;
}

class BlindTakeMatcher {
 public:
  explicit BlindTakeMatcher(const Lifetimes& lifetimes)
      : leftovers_(lifetimes.leftovers), starts_(lifetimes.blind_takes), taken_(lifetimes.taken) {
    // Finding nothing is like popping a value that lay there before all others.
    for (const Window& empty : lifetimes.empties) taken_.push_back({{-1, -1}, empty});
    sort_by(leftovers_, [](const Window& in) { return in.start; });
    sort_by(taken_, [](const Lifetime& value) { return value.in.end; });
    set_first_deadlines();
  }

  Verdict run(const Budget& budget) {
    if (budget.spent()) return Verdict::kTimedOut;
    // The earliest deadline gets the earliest take; if that misses a deadline, every matching does.
    std::vector<Match> matches(leftovers_.size());
    for (std::size_t i = 0; i < matches.size(); ++i) matches[i].leftover = i;
    sort_by(matches,
            [&](const Match& match) { return std::pair(deadlines_[match.leftover], match.leftover); });
    for (std::size_t i = 0; i < matches.size(); ++i) {
      matches[i].take = std::min(i, starts_.size());
      if (start_of(matches[i].take) > deadlines_[matches[i].leftover]) return Verdict::kNotLinearizable;
    }

    const std::vector<std::size_t> stuck = peel(join(taken_, matches));
    if (stuck.empty()) return Verdict::kLinearizable;
    // Later takes only make matters worse, so some member of the conflict needs an earlier one.
    for (const Match& match : conflict(stuck, matches, budget)) {
      const Time old = std::exchange(deadlines_[match.leftover], start_of(match.take) - 1);
      const Verdict verdict = run(budget);
      if (verdict != Verdict::kNotLinearizable) return verdict;
      deadlines_[match.leftover] = old;
    }
    return Verdict::kNotLinearizable;
  }

 private:
  struct Match {
    std::size_t leftover, take;
  };

  Time start_of(std::size_t take) const { return take < starts_.size() ? starts_[take] : kNever; }

  std::vector<Lifetime> join(std::vector<Lifetime> values, const std::vector<Match>& matches) const {
    for (const Match& match : matches)
      values.push_back({leftovers_[match.leftover], {start_of(match.take), kNever}});
    return values;
  }

  // A leftover that certainly lay above a value must have gone before that value came out.
  void set_first_deadlines() {
    std::set<std::pair<Time, Time>> below;  // the end and the start of coming out
    auto next = taken_.begin();
    for (const Window& in : leftovers_) {
      for (; next != taken_.end() && next->in.end < in.start; ++next)
        below.emplace(next->out.end, next->out.start);
      auto it = below.begin();
      while (it != below.end() && it->second <= in.end)
        it = it->second <= in.start ? below.erase(it) : std::next(it);
      deadlines_.push_back(it == below.end() ? kNever : it->first);
    }
  }

  // As few of the matches as still fail, each with the earliest take at which they do.
  std::vector<Match> conflict(const std::vector<std::size_t>& stuck, const std::vector<Match>& matches,
                              const Budget& budget) const {
    std::vector<Lifetime> values;
    std::vector<Match> core;
    for (const std::size_t i : stuck) {
      if (i < taken_.size()) {
        values.push_back(taken_[i]);
      } else {
        core.push_back(matches[i - taken_.size()]);
      }
    }
    const auto fails = [&](const std::vector<Match>& some) { return !peel(join(values, some)).empty(); };
    core = shrink(core, budget, fails);
    for (Match& match : core) {
      std::size_t low = 0, high = match.take;
      while (low < high && !budget.spent()) {
        match.take = (low + high) / 2;
        if (fails(core)) {
          high = match.take;
        } else {
          low = match.take + 1;
        }
      }
      match.take = high;
    }
    return core;
  }

  std::vector<Window> leftovers_;
  const std::vector<Time>& starts_;
  std::vector<Lifetime> taken_;
  std::vector<Time> deadlines_;  // by which the take that removes each leftover must start
};

}  // namespace

Verdict decide_stack(const Lifetimes& lifetimes, const Budget& budget) {
  return BlindTakeMatcher(lifetimes).run(budget);
}

}  // namespace unilog::check
