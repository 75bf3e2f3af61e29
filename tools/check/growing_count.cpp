// When a count only grows, the responses give the order of the calls. What is left to decide is whether that
// order respects time, and whether additions of unknown outcome can fill the gaps between the responses.
#include <map>

#include "tools/check/cells.hpp"

namespace unilog::check {
namespace {

struct Span {
  std::int64_t before, after;  // the count
  Entry entry;
};

struct Gap {
  std::int64_t size;
  Time deadline;  // by which an addition must have started, to fall into the gap
  std::size_t next_span;
};

// Additions of unknown outcome and one amount.
struct Pool {
  std::vector<Time> starts;  // sorted
  std::size_t used = 0;

  bool has_one_by(Time time) const { return used < starts.size() && starts[used] <= time; }
};

// Exact cover by backtracking. Deadlines never decrease, so an addition that fits a remainder exactly is a
// safe choice: any others that would fill the remainder can take its place in a later gap.
class GapFiller {
 public:
  GapFiller(const std::vector<Gap>& gaps, std::map<std::int64_t, Pool> pools)
      : gaps_(gaps), pools_(std::move(pools)), candidates_(gaps.size()) {}

  Verdict run(const Budget& budget) {
    if (gaps_.empty()) return Verdict::kLinearizable;
    std::vector<Frame> path{{.gap = 0, .remainder = gaps_[0].size}};
    for (unsigned steps = 1; !path.empty(); ++steps) {
      if (steps % 256 == 0 && budget.spent()) return Verdict::kTimedOut;
      Frame& frame = path.back();
      const std::int64_t amount = choose(frame);
      if (amount == 0) {
        path.pop_back();
      } else if (amount < frame.remainder) {
        path.push_back({.gap = frame.gap, .remainder = frame.remainder - amount, .limit = frame.next});
      } else if (frame.gap + 1 == gaps_.size()) {
        return Verdict::kLinearizable;
      } else {
        furthest_ = std::max(furthest_, frame.gap + 1);
        path.push_back({.gap = frame.gap + 1, .remainder = gaps_[frame.gap + 1].size});
      }
    }
    return Verdict::kNotLinearizable;
  }

  const Gap& furthest() const { return gaps_[furthest_]; }

 private:
  struct Frame {
    std::size_t gap;
    std::int64_t remainder;
    std::size_t limit = ~std::size_t{0};  // of the candidates, so that each multiset is tried once
    std::size_t next = 0;
    Pool* taken = nullptr;
  };

  // Gives back the frame's last choice and takes its next; 0 when there is none.
  std::int64_t choose(Frame& frame) {
    const Time deadline = gaps_[frame.gap].deadline;
    const auto take = [&](std::int64_t amount) {
      const auto pool = pools_.find(amount);
      if (pool == pools_.end() || !pool->second.has_one_by(deadline)) return false;
      frame.taken = &pool->second;
      ++frame.taken->used;
      return true;
    };
    if (frame.taken) {
      --frame.taken->used;
    } else if (take(frame.remainder)) {
      frame.limit = 0;
      return frame.remainder;
    }
    while (frame.next < frame.limit && frame.next < candidates(frame.gap).size()) {
      const std::int64_t amount = candidates(frame.gap)[frame.next++];
      if (amount < frame.remainder && take(amount)) return amount;
    }
    return 0;
  }

  // Amounts, the most recently started first: a call that took effect usually did so at once.
  const std::vector<std::int64_t>& candidates(std::size_t gap) {
    std::vector<std::int64_t>& amounts = candidates_[gap];
    if (!amounts.empty()) return amounts;
    std::vector<std::pair<Time, std::int64_t>> recent;
    for (const auto& [amount, pool] : pools_) {
      const auto late = std::upper_bound(pool.starts.begin(), pool.starts.end(), gaps_[gap].deadline);
      if (amount < gaps_[gap].size && late != pool.starts.begin()) recent.emplace_back(-late[-1], amount);
    }
    std::sort(recent.begin(), recent.end());
    for (const auto& [time, amount] : recent) amounts.push_back(amount);
    return amounts;
  }

  const std::vector<Gap>& gaps_;
  std::map<std::int64_t, Pool> pools_;
  std::vector<std::vector<std::int64_t>> candidates_;
  std::size_t furthest_ = 0;
};

Finding decide(std::vector<Span> spans, std::map<std::int64_t, Pool> pools, const Budget& budget) {
  sort_by(spans, [](const Span& span) { return std::tuple(span.before, span.after, span.entry.start); });
  std::vector<Time> deadlines(spans.size() + 1, kNever);
  for (std::size_t i = spans.size(); i-- > 0;) deadlines[i] = std::min(deadlines[i + 1], spans[i].entry.end);

  std::vector<Gap> gaps;
  const Entry* last_to_start = nullptr;
  for (std::size_t i = 0; i < spans.size(); ++i) {
    const Span& span = spans[i];
    const std::int64_t count = i == 0 ? 0 : spans[i - 1].after;
    if (span.before < count) {
      return violation("These responses overlap, as when an addition is lost",
                       {spans[i - 1].entry, span.entry});
    }
    if (last_to_start && span.entry.end < last_to_start->start) {
      return violation("The later call found a smaller count", {span.entry, *last_to_start});
    }
    if (!last_to_start || span.entry.start > last_to_start->start) last_to_start = &span.entry;
    if (span.before > count) gaps.push_back({span.before - count, deadlines[i], i});
  }

  GapFiller filler(gaps, std::move(pools));
  const Verdict verdict = filler.run(budget);
  if (verdict != Verdict::kNotLinearizable) return {verdict};
  const Gap& gap = filler.furthest();
  Part witness{spans[gap.next_span].entry};
  if (gap.next_span > 0) witness.push_back(spans[gap.next_span - 1].entry);
  return violation("No calls account for a rise of " + std::to_string(gap.size) + " here",
                   std::move(witness));
}

}  // namespace

std::optional<Finding> check_growing_count(const Part& part, const CellModel& model, const Budget& budget) {
  std::vector<Span> spans;
  std::map<std::int64_t, Pool> pools;
  for (const Entry& entry : part) {
    const CellOp op = model.translate(entry);
    if (op.kind == CellOp::kExpect && op.from == model.initial) {
      spans.push_back({0, 0, entry});
    } else if (op.kind == CellOp::kExpect) {
      const std::int64_t count = parse_integer(op.from.value_or("")).value_or(0);
      if (count <= 0 || std::to_string(count) != op.from) return std::nullopt;
      spans.push_back({count, count, entry});
    } else if (op.kind == CellOp::kAdd && op.number > 0 && op.to) {
      const std::int64_t count = *parse_integer(*op.to);
      if (count < op.number) return std::nullopt;
      spans.push_back({count - op.number, count, entry});
    } else if (op.kind == CellOp::kAdd && op.number > 0) {
      pools[op.number].starts.push_back(entry.start);
    } else if (op.kind != CellOp::kNothing) {
      return std::nullopt;
    }
  }
  for (auto& [amount, pool] : pools) std::sort(pool.starts.begin(), pool.starts.end());
  return decide(std::move(spans), std::move(pools), budget);
}

}  // namespace unilog::check
