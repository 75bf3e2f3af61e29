// Makes a failed search's history smaller. Each step keeps a linearizable history linearizable, so whatever
// still fails is a proof against the whole, and no artefact of leaving calls out.
#include "tools/check/search.hpp"

namespace unilog::check {
namespace {

// The history as it was known at one time.
Part as_of(const Part& part, Time time) {
  Part seen;
  for (const Entry& entry : part) {
    if (entry.start <= time)
      seen.push_back({entry.call, entry.start, entry.end <= time ? entry.end : kNever});
  }
  return seen;
}

template <class Predicate>
Part shortest_failing_prefix(const Part& part, const Predicate& fails) {
  std::vector<Time> ends;
  for (const Entry& entry : part) {
    if (entry.known()) ends.push_back(entry.end);
  }
  std::sort(ends.begin(), ends.end());
  Part shortest = part;
  for (std::size_t low = 0, high = ends.size(); low < high;) {
    const std::size_t middle = (low + high) / 2;
    if (Part prefix = as_of(part, ends[middle]); fails(prefix)) {
      shortest = std::move(prefix);
      high = middle;
    } else {
      low = middle + 1;
    }
  }
  return shortest;
}

template <class Predicate>
Part without_needless_reads(const Part& part, const Machine& machine, const Budget& budget,
                            const Predicate& fails) {
  Part reads, writes;
  for (Index i = 0; i < part.size(); ++i) (machine.traits(i).reads_only ? reads : writes).push_back(part[i]);
  const auto with_writes = [&](Part some) {
    some.insert(some.end(), writes.begin(), writes.end());
    return some;
  };
  return with_writes(shrink(reads, budget, [&](const Part& some) { return fails(with_writes(some)); }));
}

// On a single key, an overwrite that overlaps no call of known outcome makes all such calls before it moot.
template <class Predicate>
Part since_last_overwrite(const Part& part, const Machine& machine, const Budget& budget,
                          const Predicate& fails) {
  std::vector<Index> known;
  for (Index i = 0; i < part.size(); ++i) {
    if (machine.traits(i).key != machine.traits(0).key) return part;
    if (part[i].known()) known.push_back(i);
  }
  sort_by(known, [&](Index i) { return part[i].start; });
  std::vector<Time> cuts;
  Time busy_until = -1;
  for (std::size_t n = 0; n + 1 < known.size(); ++n) {
    const Entry& entry = part[known[n]];
    const bool alone = busy_until < entry.start && entry.end < part[known[n + 1]].start;
    if (alone && machine.traits(known[n]).overwrites) cuts.push_back(entry.start);
    busy_until = std::max(busy_until, entry.end);
  }
  for (; !cuts.empty() && !budget.spent(); cuts.pop_back()) {
    Part rest = part;
    std::erase_if(rest, [&](const Entry& entry) { return entry.end < cuts.back(); });
    if (fails(rest)) return rest;
  }
  return part;
}

}  // namespace

Finding search_and_explain(const Part& part, const MachineFactory& make_machine, const Budget& budget) {
  const Verdict verdict = search(part, make_machine, budget);
  if (verdict != Verdict::kNotLinearizable) return {verdict};

  const Budget shrinking = budget.at_most(kShrinkSeconds);
  const auto fails = [&](const Part& smaller) {
    return !shrinking.spent() &&
           search(smaller, make_machine, shrinking.at_most(kShrinkSeconds / 8)) == Verdict::kNotLinearizable;
  };
  Part witness = shortest_failing_prefix(part, fails);
  witness = without_needless_reads(witness, *make_machine(witness), shrinking, fails);
  witness = since_last_overwrite(witness, *make_machine(witness), shrinking, fails);
  return violation("No order of these calls gives their responses", std::move(witness));
}

}  // namespace unilog::check
