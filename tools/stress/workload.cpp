// Each workload stays within what the checker decides quickly: unique values, positive amounts, no `size`.
#include "tools/stress/workload.hpp"

namespace unilog::stress {
namespace {

constexpr std::uint32_t kValueKeys = 12;
constexpr std::uint32_t kCountKeys = 4;  // these follow the others, and see only `incr` and `get`

// These follow in turn. They are seldom written, so they are found in the shared table and not in the log,
// and they make it so large that checkpoints only stand for it.
constexpr std::uint32_t kColdKeys = 240;
constexpr std::uint32_t kTableKeys = kValueKeys + kCountKeys + kColdKeys;

constexpr Atom kLongLife{Atom::life, 24 * 3600 * 1000};  // no round lasts so long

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

// A count starts again whenever its key goes, so only equal amounts keep its history easy.
Step keyed_step(Situation& now, Atom life) {
  if (now.last_response.filled() && now.random.below(4) == 0)
    return {"cas", {now.last.arguments[0], now.last_response, now.fresh}};
  if (now.random.below(4000) == 0) return {"clear"};
  const std::uint32_t choice = now.random.below(16);
  if (choice < 3) {
    const Atom counted = key(kValueKeys + now.random.below(kCountKeys));
    const Atom one{Atom::integer, 1};
    return choice == 0   ? Step{"get", {counted}}
           : choice == 1 ? Step{"incr", {counted, one}}
                         : Step{"increx", {counted, one, life}};
  }
  const bool cold = now.random.below(2) == 0;
  const Atom chosen =
      key(cold ? kValueKeys + kCountKeys + now.random.below(kColdKeys) : now.random.below(kValueKeys));
  const Atom value{now.random.below(cold ? 4 : 16) == 0 ? Atom::bulk : Atom::value, now.fresh.number};
  if (choice < 6) return {"put", {chosen, value}};
  if (choice == 6) return {"putex", {chosen, value, life}};
  if (choice == 7) return {"put_if_absent", {chosen, value, now.random.below(2) == 0 ? life : Atom{}}};
  return {choice == 8 ? "del" : "get", {chosen}};
}

Step table_step(Situation& now) { return keyed_step(now, kLongLife); }
Step cache_step(Situation& now) { return keyed_step(now, {Atom::life, 1 + now.random.below(200)}); }

template <std::uint32_t kKeys>
std::optional<Step> get_each_key(Situation& now) {
  if (now.index / kReaders == kKeys) return std::nullopt;
  return Step{"get", {key(now.index / kReaders)}};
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
  return (kind == key ? "k" : kind == value ? "v" : kind == bulk ? "b" : "") + std::to_string(number);
}

const std::vector<Workload>& workloads() {
  static const std::vector<Workload> table = {
      {"counter", "counter", counter_step, get_twice},
      {"kv", "kv", kv_step, get_each_key<kValueKeys + kCountKeys>},
      {"table", "kv", table_step, get_each_key<kTableKeys>, 2 << 20, kTableKeys},
      {"cache", "kv", cache_step, get_each_key<kTableKeys>, 2 << 20, kTableKeys, true},
      {"queue", "queue", push_or_pop, pop_all},
      {"stack", "stack", push_or_pop, pop_all},
      {"set", "set", add_or_take, take_all},
      {"consensus", "consensus", propose, propose_again},
  };
  return table;
}

}  // namespace unilog::stress
