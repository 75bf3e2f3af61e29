// A search must try every order before it can say no, which is hopeless among dozens of concurrent writes.
// The usual faults, stale reads and lost updates, show in a handful of calls, and are looked for directly.
#include <map>

#include "tools/check/cells.hpp"

namespace unilog::check {
namespace {

constexpr Entry kInitialWrite{nullptr, -1, -1};

struct Uses {
  Part writers, observers;
  Part replacers;  // the observers that leave another content
};

// Calls that no other write can come between: a write, and those that can have seen no other write.
// This is a zone of Gibbons and Korach.
struct Zone {
  Entry write, first_to_end, last_to_start;
};

Finding contradiction(const char* reason, Part calls) {
  std::erase_if(calls, [](const Entry& entry) { return entry.call == nullptr; });
  return violation(reason, std::move(calls));
}

// Finds two zones of which each has a call that precedes a call of the other.
Finding find_interleaved(std::vector<Zone> zones) {
  sort_by(zones, [](const Zone& zone) { return zone.first_to_end.end; });
  std::vector<const Zone*> latest;  // among the zones up to each, the one that starts a call last
  for (const Zone& zone : zones) {
    const auto before = std::partition_point(zones.data(), zones.data() + latest.size(),
                                             [&](const Zone& other) {
                                               return other.first_to_end.end < zone.last_to_start.start;
                                             }) -
                        zones.data();
    if (const Zone* other = before > 0 ? latest[before - 1] : nullptr;
        other && zone.first_to_end.end < other->last_to_start.start) {
      return contradiction("A value was seen after it had been overwritten, whichever write came first",
                           {zone.write, zone.first_to_end, zone.last_to_start, other->write,
                            other->first_to_end, other->last_to_start});
    }
    const bool later = latest.empty() || zone.last_to_start.start > latest.back()->last_to_start.start;
    latest.push_back(later ? &zone : latest.back());
  }
  return {};
}

// Finds an observer for which every write of its content comes too late, or is certainly overwritten.
// `overwrites` is sorted by start and by end at once.
Finding find_unexplained(Uses& uses, const Part& overwrites) {
  sort_by(uses.writers, [](const Entry& entry) { return entry.start; });
  sort_by(uses.observers, [](const Entry& entry) { return entry.end; });
  const Entry* freshest = nullptr;
  auto writer = uses.writers.begin();
  for (const Entry& observer : uses.observers) {
    for (; writer != uses.writers.end() && writer->start <= observer.end; ++writer) {
      if (!freshest || writer->end > freshest->end) freshest = &*writer;
    }
    if (!freshest) return contradiction("This call saw a value that no call had begun to write", {observer});
    const auto next = std::partition_point(overwrites.begin(), overwrites.end(),
                                           [&](const Entry& entry) { return entry.start <= freshest->end; });
    if (next != overwrites.end() && next->end < observer.start) {
      return contradiction("A value was seen after its latest write had been overwritten",
                           {*freshest, *next, observer});
    }
  }
  return {};
}

// Keeps the calls that enclose no other.
Part innermost(Part calls) {
  sort_by(calls, [](const Entry& entry) { return entry.start; });
  Part kept;
  for (const Entry& entry : calls) {
    while (!kept.empty() && kept.back().end >= entry.end) kept.pop_back();
    kept.push_back(entry);
  }
  return kept;
}

}  // namespace

Finding find_stale_read(const Part& part, const CellModel& model) {
  const std::vector<CellOp> ops = translate(part, model);
  std::map<Content, Uses> contents;
  contents[model.initial].writers.push_back(kInitialWrite);
  Part overwrites;
  bool any_number = false;
  for (Index i = 0; i < ops.size(); ++i) {
    const CellOp& op = ops[i];
    if (op.kind == CellOp::kAppend) return {};
    any_number |= op.kind == CellOp::kAdd && !op.to;
    if (op.stores() || op.kind == CellOp::kEraseAny) contents[op.to].writers.push_back(part[i]);
    if (!part[i].known()) continue;
    if (op.stores()) overwrites.push_back(part[i]);
    if (op.observes()) contents[op.from].observers.push_back(part[i]);
    if (op.kind == CellOp::kSwap && op.from != op.to) contents[op.from].replacers.push_back(part[i]);
  }
  overwrites = innermost(std::move(overwrites));

  std::vector<Zone> zones;
  for (auto& [content, uses] : contents) {
    const bool all_writers_known = !(any_number && content && parse_integer(*content));
    if (all_writers_known) {
      if (Finding finding = find_unexplained(uses, overwrites); finding.failed()) return finding;
    }
    for (const Entry& write : uses.writers) zones.push_back({write, write, write});
    if (!all_writers_known || uses.writers.size() != 1) continue;
    if (uses.replacers.size() > 1) {
      return contradiction("Two calls replaced a value that was written once",
                           {uses.writers[0], uses.replacers[0], uses.replacers[1]});
    }
    Zone& zone = zones.back();
    for (const Entry& observer : uses.observers) {
      if (observer.end < zone.first_to_end.end) zone.first_to_end = observer;
      if (observer.start > zone.last_to_start.start) zone.last_to_start = observer;
    }
  }
  return find_interleaved(std::move(zones));
}

}  // namespace unilog::check
