// Each workload stays within what the checker decides quickly: unique values, positive amounts, no `size`.
#include "tools/stress/workload.hpp"

namespace unilog::stress {
namespace {

constexpr std::uint32_t kValueKeys = 12;
constexpr std::uint32_t kCountKeys = 4;  // these follow the others, and see only `incr` and `get`

Atom key(std::uint32_t number) { return {Atom::key, number}; }
Atom amount(Situation& now) { return {Atom::integer, 1 + now.random.below(3)}; }

Step counter_step(Situation& now) {
  return now.random.below(5) == 0 ? Step{"get"} : Step{"add", {amount(now)}};
}

std::optional<Step> get_twice(Situation& now) {
  return now.index < 2 ? std::optional{Step{"get"}} : std::nullopt;
}

Step kv_step(Situation& now) {
  if (now.last_response.kind == Atom::value)
    return {"cas", {now.last.arguments[0], now.last_response, now.fresh}};
  const std::uint32_t choice = now.random.below(10);
  if (choice < 3) return {"get", {key(now.random.below(kValueKeys + kCountKeys))}};
  if (choice < 6) return {"incr", {key(kValueKeys + now.random.below(kCountKeys)), amount(now)}};
  const Atom chosen = key(now.random.below(kValueKeys));
  if (choice == 9) return {"del", {chosen}};
  return {choice == 8 ? "put_if_absent" : "put", {chosen, now.fresh}};
}

std::optional<Step> get_each_key_twice(Situation& now) {
  if (now.index / 2 == kValueKeys + kCountKeys) return std::nullopt;
  return Step{"get", {key(now.index / 2)}};
}

Step put_in_or_take_out(Situation& now, const char* in, const char* out) {
  return now.random.below(2) == 0 ? Step{in, {now.fresh}} : Step{out};
}

std::optional<Step> drain(const Situation& now, const char* out) {
  return now.index < 2 || now.last_response.kind == Atom::value ? std::optional{Step{out}} : std::nullopt;
}

Step push_or_pop(Situation& now) { return put_in_or_take_out(now, "push", "pop"); }
std::optional<Step> pop_all(Situation& now) { return drain(now, "pop"); }
Step add_or_take(Situation& now) { return put_in_or_take_out(now, "add", "take"); }
std::optional<Step> take_all(Situation& now) { return drain(now, "take"); }

// The keys in play move on as calls are made, so that some are always undecided.
Step propose(Situation& now) {
  return {"propose", {key(now.fresh.number / 1024 + now.random.below(4)), now.fresh}};
}

std::optional<Step> propose_again(Situation& now) {
  return now.index < 256 ? std::optional{Step{"propose", {key(now.index / 2), now.fresh}}} : std::nullopt;
}

}  // namespace

std::string Atom::text() const {
  return (kind == key ? "k" : kind == value ? "v" : "") + std::to_string(number);
}

const std::vector<Workload>& workloads() {
  static const std::vector<Workload> table = {
      {"counter", counter_step, get_twice}, {"kv", kv_step, get_each_key_twice},
      {"queue", push_or_pop, pop_all},      {"stack", push_or_pop, pop_all},
      {"set", add_or_take, take_all},       {"consensus", propose, propose_again},
  };
  return table;
}

}  // namespace unilog::stress
