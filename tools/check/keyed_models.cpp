// The models that are checked key by key.
#include <map>

#include "tools/check/cells.hpp"
#include "tools/check/lifetimes.hpp"
#include "tools/check/models.hpp"

namespace unilog::check {
namespace {

Content result_text(const Entry& entry) {
  if (const auto* bytes = std::get_if<std::string>(&entry.call->result)) return *bytes;
  if (const auto* number = std::get_if<std::int64_t>(&entry.call->result)) return std::to_string(*number);
  return std::nullopt;
}

bool answered_false(const Entry& entry) { return entry.known() && !std::get<bool>(entry.call->result); }

CellOp read_op(const Entry& entry, std::string_view key) {
  if (!entry.known()) return {.key = key};
  return {.kind = CellOp::kExpect, .key = key, .from = result_text(entry)};
}

CellOp cas_op(const Entry& entry, std::string_view key, const Content& from, const std::string& to) {
  if (answered_false(entry)) return {.kind = CellOp::kExpectNot, .key = key, .from = from};
  return {.kind = CellOp::kSwap, .key = key, .from = from, .to = to};
}

CellOp add_op(const Entry& entry, std::string_view key, std::string_view amount) {
  return {.kind = entry.known() && entry.call->error ? CellOp::kAddFails : CellOp::kAdd,
          .key = key,
          .to = entry.known() && !entry.call->error ? result_text(entry) : std::nullopt,
          .number = *parse_integer(amount)};
}

CellOp size_op(const Entry& entry) {
  if (!entry.known()) return {};
  return {.kind = CellOp::kSize, .number = std::get<std::int64_t>(entry.call->result)};
}

CellOp register_op(const Entry& entry) {
  const auto& args = entry.call->args;
  if (entry.is("read")) return read_op(entry, {});
  if (entry.is("write")) return {.kind = CellOp::kWrite, .to = args[0]};
  return cas_op(entry, {}, args[0], args[1]);
}

CellOp counter_op(const Entry& entry) {
  return entry.is("get") ? read_op(entry, {}) : add_op(entry, {}, entry.call->args[0]);
}

CellOp kv_op(const Entry& entry) {
  if (entry.is("size")) return size_op(entry);
  const auto& args = entry.call->args;
  const std::string_view key = args[0];
  if (entry.is("get")) return read_op(entry, key);
  if (entry.is("put")) return {.kind = CellOp::kWrite, .key = key, .to = args[1]};
  if (entry.is("drop")) return {.kind = CellOp::kWrite, .key = key};
  if (entry.is("append")) return {.kind = CellOp::kAppend, .key = key, .to = args[1]};
  if (entry.is("cas")) return cas_op(entry, key, args[1], args[2]);
  if (entry.is("put_if_absent")) return cas_op(entry, key, std::nullopt, args[1]);
  if (entry.is("incr")) return add_op(entry, key, args.size() > 1 ? args[1] : "1");
  return {.kind = answered_false(entry) ? CellOp::kExpect : CellOp::kErase, .key = key};
}

// A member is a cell that holds the empty string.
CellOp set_op(const Entry& entry) {
  const Content member = "";
  if (entry.is("size")) return size_op(entry);
  if (entry.is("take")) {
    if (!entry.known()) return {.kind = CellOp::kEraseAny};
    const auto* taken = std::get_if<std::string>(&entry.call->result);
    if (!taken) return {.kind = CellOp::kSize, .number = 0};
    return {.kind = CellOp::kSwap, .key = *taken, .from = member};
  }
  const std::string_view key = entry.call->args[0];
  const bool no = answered_false(entry);
  if (entry.is("contains") && !entry.known()) return {.key = key};
  if (entry.is("add") && !no) return {.kind = CellOp::kSwap, .key = key, .to = member};
  if (entry.is("remove") && !no) return {.kind = CellOp::kSwap, .key = key, .from = member};
  return {.kind = CellOp::kExpect, .key = key, .from = entry.is("add") || !no ? member : std::nullopt};
}

Finding search_cells(const Part& part, const CellModel& model, const Budget& budget) {
  return search_and_explain(
      part, [&](const Part& some) { return make_cell_machine(some, model); }, budget);
}

// Each key gets a growing slice of time in turn, so that a hard key does not hide a fault in another.
Finding check_each_key(std::vector<Part> open, const CellModel& model, const Budget& budget) {
  for (const Part& part : open) {
    if (Finding finding = find_stale_read(part, model); finding.failed()) return finding;
  }
  double slice = kShrinkSeconds;
  while (!open.empty()) {
    std::vector<Part> hard;
    for (Part& part : open) {
      if (budget.spent()) return {Verdict::kTimedOut};
      const Budget turn = open.size() == 1 ? budget : budget.at_most(slice);
      std::optional<Finding> finding = check_growing_count(part, model, turn);
      if (!finding) finding = search_cells(part, model, turn);
      if (finding->failed()) return *finding;
      if (!finding->passed()) hard.push_back(std::move(part));
    }
    open = std::move(hard);
    slice *= 4;
  }
  return {};
}

// A history is linearizable when that of each key is (Herlihy and Wing), unless calls span keys. Then a key
// that fails by itself still settles the matter, and only otherwise are all keys searched together.
Finding check_cells(const Part& history, const CellModel& model, const Budget& budget) {
  std::map<std::string_view, Part> by_key;
  Part erasers;
  bool spans_keys = false;
  for (const Entry& entry : history) {
    const CellOp op = model.translate(entry);
    if (op.kind == CellOp::kSize || op.kind == CellOp::kEraseAny) {
      spans_keys = true;
      if (op.kind == CellOp::kEraseAny) erasers.push_back(entry);
    } else if (op.kind != CellOp::kNothing) {
      by_key[op.key].push_back(entry);
    }
  }
  sort_by(erasers, [](const Entry& entry) { return entry.start; });
  std::vector<Part> parts;
  for (auto& [key, part] : by_key) {
    // Each key may have all the erasers to itself, and cannot use more than it has calls.
    part.insert(part.end(), erasers.data(), erasers.data() + std::min(erasers.size(), part.size()));
    parts.push_back(std::move(part));
  }
  const Finding finding = check_each_key(std::move(parts), model, budget);
  return finding.passed() && spans_keys ? search_cells(history, model, budget) : finding;
}

}  // namespace

Finding check_register(const Part& history, const Budget& budget) {
  return check_cells(history, {register_op}, budget);
}

Finding check_kv(const Part& history, const Budget& budget) { return check_cells(history, {kv_op}, budget); }

Finding check_counter(const Part& history, const Budget& budget) {
  return check_cells(history, {counter_op, "0"}, budget);
}

Finding check_set(const Part& history, const Budget& budget) {
  if (auto finding = check_lifetimes(history, Discipline::kAnyOrder, budget)) return *finding;
  return check_cells(history, {set_op}, budget);
}

// All responses for a key agree, on a value whose proposal began before any of them.
Finding check_consensus(const Part& history, const Budget& /*budget*/) {
  std::map<std::string_view, Part> by_key;
  for (const Entry& entry : history) by_key[entry.call->args[0]].push_back(entry);
  for (auto& [key, part] : by_key) {
    sort_by(part, [](const Entry& entry) { return entry.end; });
    const Entry& first = part.front();
    if (!first.known()) continue;
    bool proposed = false;
    for (const Entry& entry : part) {
      if (entry.known() && entry.call->result != first.call->result) {
        return violation("Two values were decided for one key", {first, entry});
      }
      proposed |=
          entry.start <= first.end && entry.call->args[1] == std::get<std::string>(first.call->result);
    }
    if (!proposed) return violation("A value was decided before any call proposed it", {first});
  }
  return {};
}

}  // namespace unilog::check
