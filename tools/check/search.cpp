// The target is the unplaced call that ends first. Only calls that start by then can come next, and four
// rules thin them out without losing an order:
//  1. A read that succeeds now is placed now, with no alternative.
//  2. Of twins, only the one that ends first is tried.
//  3. Only the target's key is tried, unless a read of every key could come next.
//  4. A call of unknown outcome is not overwritten at once: it could as well have been left out.
#include "tools/check/search.hpp"

#include <map>
#include <tuple>

namespace unilog::check {
namespace {

std::uint64_t mix(std::uint64_t x) {
  x = (x ^ (x >> 30)) * 0xBF58476D1CE4E5B9;
  x = (x ^ (x >> 27)) * 0x94D049BB133111EB;
  return x ^ (x >> 31);
}

// Forgets entries rather than outgrow 128 MiB, which costs only time.
class Visited {
 public:
  bool insert(const Fingerprint& print) {
    if (slot(print) == print) return false;
    if (++inserted_ > slots_.size() / 2 && slots_.size() < kMaxSlots) {
      std::vector<Fingerprint> old(slots_.size() * 2);
      old.swap(slots_);
      for (const Fingerprint& kept : old) {
        if (kept != Fingerprint{}) slot(kept) = kept;
      }
    }
    slot(print) = print;
    return true;
  }

 private:
  static constexpr std::size_t kMaxSlots = std::size_t{1} << 23;

  Fingerprint& slot(const Fingerprint& print) { return slots_[print.low & (slots_.size() - 1)]; }

  std::vector<Fingerprint> slots_{16};
  std::size_t inserted_ = 0;
};

// The unplaced calls of known outcome, in the order of one of their times. Removals are undone in reverse.
class Chain {
 public:
  Chain(const Part& part, Time Entry::*time) : next_(part.size() + 1), previous_(part.size() + 1) {
    std::vector<Index> order;
    for (Index i = 0; i < part.size(); ++i) {
      if (part[i].known()) order.push_back(i);
    }
    sort_by(order, [&](Index i) { return part[i].*time; });
    order.push_back(end());
    Index last = end();
    for (const Index i : order) {
      next_[last] = i;
      previous_[i] = last;
      last = i;
    }
  }

  Index first() const { return next_.back(); }
  Index after(Index i) const { return next_[i]; }
  Index end() const { return static_cast<Index>(next_.size() - 1); }
  void restore(Index i) { next_[previous_[i]] = previous_[next_[i]] = i; }
  void remove(Index i) {
    next_[previous_[i]] = next_[i];
    previous_[next_[i]] = previous_[i];
  }

 private:
  std::vector<Index> next_, previous_;
};

class Search {
 public:
  Search(const Part& part, Machine& machine)
      : part_(part),
        machine_(machine),
        by_start_(part, &Entry::start),
        by_end_(part, &Entry::end),
        pool_of_(part.size()) {
    std::vector<Index> unknown;
    for (Index i = 0; i < part.size(); ++i) {
      traits_.push_back(machine.traits(i));
      if (!part[i].known() && !traits_[i].reads_only) unknown.push_back(i);
    }
    sort_by(unknown, [&](Index i) { return part[i].start; });
    std::map<Index, std::size_t> pool_of_twin;
    for (const Index i : unknown) {
      pool_of_[i] = pool_of_twin.emplace(traits_[i].twin, pools_.size()).first->second;
      if (pool_of_[i] == pools_.size()) pools_.emplace_back();
      pools_[pool_of_[i]].calls.push_back(i);
    }
  }

  Verdict run(const Budget& budget) {
    if (by_end_.first() == by_end_.end()) return Verdict::kLinearizable;
    open_frame({by_end_.end(), 0});
    for (unsigned steps = 1;; ++steps) {
      if (steps % 256 == 0 && budget.spent()) return Verdict::kTimedOut;
      Frame& frame = path_.back();
      if (moves_.size() > frame.first_move) {
        const Move move = moves_.back();
        moves_.pop_back();
        if (!place(move)) continue;
        if (by_end_.first() == by_end_.end()) return Verdict::kLinearizable;
        open_frame(move);
      } else if (!frame.widened) {
        frame.widened = true;
        add_other_moves();
      } else if (path_.size() == 1) {
        return Verdict::kNotLinearizable;
      } else {
        unplace(frame.reached_by.call);
        path_.pop_back();
      }
    }
  }

 private:
  struct Move {
    Index call;
    Key key;
  };
  struct Frame {
    Move reached_by;
    std::size_t first_move;  // its untried moves are the rest of moves_, best last
    bool widened;            // to moves other than the first choice
  };
  // Twins of unknown outcome, used in the order of their starts.
  struct Pool {
    std::vector<Index> calls;
    std::size_t used = 0;
  };

  bool can_come_next(Index call) const {
    return call != by_end_.end() && part_[call].start <= part_[by_end_.first()].end;
  }

  bool succeeds(Index call) {
    if (!machine_.apply(call, traits_[call].key)) return false;
    machine_.undo(call);
    return true;
  }

  void open_frame(Move reached_by) {
    Index choice = by_start_.first();
    while (can_come_next(choice) && !(traits_[choice].reads_only && succeeds(choice)))
      choice = by_start_.after(choice);
    const bool forced = can_come_next(choice);
    if (!forced) choice = by_end_.first();
    path_.push_back({reached_by, moves_.size(), forced});
    moves_.push_back({choice, traits_[choice].key});
  }

  std::vector<Move> other_moves() const {
    const Index target = by_end_.first();
    Key focus = traits_[target].key;
    std::vector<Index> calls;
    for (Index i = by_start_.first(); can_come_next(i); i = by_start_.after(i)) {
      if (traits_[i].key == kEveryKey) focus = kEveryKey;
      if (!traits_[i].reads_only && traits_[i].twin != traits_[target].twin) calls.push_back(i);
    }
    sort_by(calls, [&](Index i) { return std::pair(traits_[i].twin, part_[i].end); });
    const auto twins = [&](Index a, Index b) { return traits_[a].twin == traits_[b].twin; };
    calls.erase(std::unique(calls.begin(), calls.end(), twins), calls.end());
    for (const Pool& pool : pools_) {
      if (!can_come_next(pool.calls.front())) break;
      if (pool.used < pool.calls.size() && can_come_next(pool.calls[pool.used]))
        calls.push_back(pool.calls[pool.used]);
    }

    std::vector<Move> moves;
    for (const Index i : calls) {
      const Key key = traits_[i].key == kAnyKey ? focus : traits_[i].key;
      if (key == kEveryKey) {
        for (const Key present : machine_.present_keys()) moves.push_back({i, present});
      } else if (focus == kEveryKey || key == focus) {
        moves.push_back({i, key});
      }
    }
    return moves;
  }

  // Best are the moves that let the target succeed, then those that end first, then those that started last.
  void add_other_moves() {
    const Index target = by_end_.first();
    std::vector<std::pair<std::tuple<std::uint64_t, Time, Time>, Move>> ranked;
    for (const Move move : other_moves()) {
      if (!machine_.apply(move.call, move.key)) continue;
      const std::uint64_t distance = succeeds(target) ? 0 : machine_.distance(target);
      machine_.undo(move.call);
      ranked.push_back({{distance, part_[move.call].end, -part_[move.call].start}, move});
    }
    sort_by(ranked, [](const auto& item) { return item.first; });
    for (auto it = ranked.rbegin(); it != ranked.rend(); ++it) moves_.push_back(it->second);
  }

  bool place(Move move) {
    const Move last = path_.back().reached_by;
    const bool follows_unknown = path_.size() > 1 && !part_[last.call].known();
    if (follows_unknown && traits_[move.call].overwrites && last.key == move.key) return false;
    if (!machine_.apply(move.call, move.key)) return false;
    placed_.toggle(kPlaced, move.call);
    if (part_[move.call].known()) {
      by_start_.remove(move.call);
      by_end_.remove(move.call);
    } else {
      ++pools_[pool_of_[move.call]].used;
    }

    const Fingerprint state = machine_.state();
    Fingerprint configuration{state.low ^ placed_.low, state.high ^ placed_.high};
    if (!part_[move.call].known()) configuration.toggle(kGuarded, move.key);  // Rule 4 narrows what follows.
    if (visited_.insert(configuration)) return true;
    unplace(move.call);
    return false;
  }

  void unplace(Index call) {
    machine_.undo(call);
    placed_.toggle(kPlaced, call);
    if (part_[call].known()) {
      by_start_.restore(call);
      by_end_.restore(call);
    } else {
      --pools_[pool_of_[call]].used;
    }
  }

  // Places in a Fingerprint that no Machine uses.
  static constexpr std::uint64_t kPlaced = ~std::uint64_t{0};
  static constexpr std::uint64_t kGuarded = kPlaced - 1;

  const Part& part_;
  Machine& machine_;
  std::vector<Traits> traits_;
  Chain by_start_, by_end_;
  std::vector<Pool> pools_;
  std::vector<std::size_t> pool_of_;
  std::vector<Frame> path_;
  std::vector<Move> moves_;
  Fingerprint placed_;
  Visited visited_;
};

}  // namespace

void Fingerprint::toggle(std::uint64_t place, std::uint64_t content) {
  low ^= mix(mix(place + 0x9E3779B97F4A7C15) + content);
  high ^= mix(mix(content + 0xD1B54A32D192ED03) + place);
}

Verdict search(const Part& part, const MachineFactory& make_machine, const Budget& budget) {
  return Search(part, *make_machine(part)).run(budget);
}

}  // namespace unilog::check
