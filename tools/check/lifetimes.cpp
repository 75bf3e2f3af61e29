#include "tools/check/lifetimes.hpp"

#include <unordered_map>

namespace unilog::check {
namespace {

// The calls about one value, or one call that found nothing. A linearizable history stays so when a whole
// group is left out, which is what makes a small witness a proof.
struct Group {
  const Entry* put = nullptr;
  std::vector<const Entry*> takes;
  const Entry* empty = nullptr;
};

// Whether some call found nothing, though at every instant of it some value was certainly inside.
bool misses_a_value(std::vector<Lifetime> values, const std::vector<Window>& empties) {
  sort_by(values, [](const Lifetime& value) { return value.in.end; });
  std::vector<Window> occupied;  // open intervals
  for (const Lifetime& value : values) {
    if (!occupied.empty() && value.in.end < occupied.back().end) {
      occupied.back().end = std::max(occupied.back().end, value.out.start);
    } else if (value.in.end < value.out.start) {
      occupied.push_back({value.in.end, value.out.start});
    }
  }
  return std::any_of(empties.begin(), empties.end(), [&](const Window& empty) {
    const auto later = std::partition_point(occupied.begin(), occupied.end(),
                                            [&](const Window& window) { return window.start < empty.start; });
    return later != occupied.begin() && empty.end < later[-1].end;
  });
}

// Whether some value went in after another and came out before it.
bool overtakes(std::vector<Lifetime> values) {
  std::vector<Lifetime> ahead = values;
  sort_by(ahead, [](const Lifetime& value) { return value.in.end; });
  sort_by(values, [](const Lifetime& value) { return value.in.start; });
  Time last_out = -1;
  auto next = ahead.begin();
  for (const Lifetime& value : values) {
    for (; next != ahead.end() && next->in.end < value.in.start; ++next)
      last_out = std::max(last_out, next->out.start);
    if (value.out.end < last_out) return true;
  }
  return false;
}

// These two faults are the only ones left (Henzinger, Sezgin and Vafeiadis). For both it is best that the
// earliest blind take removes the leftover that was certainly inside first, and so on.
Verdict decide_queue_or_bag(Lifetimes lifetimes, Discipline discipline) {
  sort_by(lifetimes.leftovers, [](const Window& in) { return in.end; });
  std::vector<Lifetime>& values = lifetimes.taken;
  for (std::size_t i = 0; i < lifetimes.leftovers.size(); ++i) {
    const Time out = i < lifetimes.blind_takes.size() ? lifetimes.blind_takes[i] : kNever;
    values.push_back({lifetimes.leftovers[i], {out, kNever}});
  }
  const bool fails = misses_a_value(values, lifetimes.empties) ||
                     (discipline == Discipline::kFirstInFirstOut && overtakes(values));
  return fails ? Verdict::kNotLinearizable : Verdict::kLinearizable;
}

Verdict decide(const std::vector<const Group*>& groups, const Part& blind_takes, Discipline discipline,
               const Budget& budget) {
  const auto window = [](const Entry* entry) { return Window{entry->start, entry->end}; };
  Lifetimes lifetimes;
  for (const Entry& entry : blind_takes) lifetimes.blind_takes.push_back(entry.start);
  for (const Group* group : groups) {
    if (group->empty) {
      lifetimes.empties.push_back(window(group->empty));
    } else if (!group->takes.empty()) {
      lifetimes.taken.push_back({window(group->put), window(group->takes[0])});
    } else if (group->put->known()) {  // Otherwise it is best that the put never happened.
      lifetimes.leftovers.push_back(window(group->put));
    }
  }
  if (discipline == Discipline::kLastInFirstOut) return decide_stack(lifetimes, budget);
  return decide_queue_or_bag(std::move(lifetimes), discipline);
}

Part calls_of(const std::vector<const Group*>& groups) {
  Part part;
  for (const Group* group : groups) {
    if (group->put) part.push_back(*group->put);
    if (group->empty) part.push_back(*group->empty);
    for (const Entry* take : group->takes) part.push_back(*take);
  }
  return part;
}

Finding judge(const std::vector<Group>& all, const Part& blind_takes, Discipline discipline,
              const Budget& budget) {
  std::vector<const Group*> groups;
  for (const Group& group : all) {
    if (group.takes.size() > 1)
      return violation("A value came out more often than it went in", calls_of({&group}));
    if (!group.takes.empty() && (!group.put || group.takes[0]->end < group.put->start)) {
      return violation("A value came out that had not gone in", calls_of({&group}));
    }
    groups.push_back(&group);
  }
  const Verdict verdict = decide(groups, blind_takes, discipline, budget);
  if (verdict != Verdict::kNotLinearizable) return {verdict};

  const Budget shrinking = budget.at_most(kShrinkSeconds);
  Part witness = calls_of(shrink(groups, shrinking, [&](const std::vector<const Group*>& some) {
    return decide(some, blind_takes, discipline, shrinking) == Verdict::kNotLinearizable;
  }));
  Time last_end = 0;
  for (const Entry& entry : witness) last_end = std::max(last_end, entry.known() ? entry.end : 0);
  const auto blind = std::count_if(blind_takes.begin(), blind_takes.end(),
                                   [&](const Entry& entry) { return entry.start <= last_end; });
  std::string reason = "A value was lost, or came out of turn, among these calls";
  if (blind > 0) reason += ", whatever the " + std::to_string(blind) + " removal(s) of unknown outcome took";
  return violation(std::move(reason), std::move(witness));
}

}  // namespace

std::optional<Finding> check_lifetimes(const Part& history, Discipline discipline, const Budget& budget) {
  std::vector<Group> groups;
  std::unordered_map<std::string_view, std::size_t> group_of;
  const auto group = [&](std::string_view value) -> Group& {
    const auto [it, added] = group_of.try_emplace(value, groups.size());
    return added ? groups.emplace_back() : groups[it->second];
  };
  Part blind_takes;
  for (const Entry& entry : history) {
    const Value& result = entry.call->result;
    if (entry.is("push") || entry.is("add")) {
      Group& of_value = group(entry.call->args[0]);
      if (of_value.put || (entry.known() && result == Value(false))) return std::nullopt;
      of_value.put = &entry;
    } else if (entry.is("pop") || entry.is("take")) {
      if (!entry.known()) {
        blind_takes.push_back(entry);
      } else if (const auto* value = std::get_if<std::string>(&result)) {
        group(*value).takes.push_back(&entry);
      } else {
        groups.push_back({.empty = &entry});
      }
    } else if (entry.is("size") && entry.known() && result == Value(std::int64_t{0})) {
      groups.push_back({.empty = &entry});
    } else if (entry.known() || entry.is("remove")) {
      return std::nullopt;
    }
  }
  sort_by(blind_takes, [](const Entry& entry) { return entry.start; });
  return judge(groups, blind_takes, discipline, budget);
}

}  // namespace unilog::check
