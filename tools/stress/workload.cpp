// Each workload stays within what the checker decides quickly: unique values, positive amounts, no `size`.
#include "tools/stress/workload.hpp"

#include <string_view>

namespace unilog::stress {
namespace {

constexpr std::uint32_t kValueKeys = 12;
constexpr std::uint32_t kCountKeys = 4;  // these follow the others, and see only `incr` and `get`

// These follow in turn. They are seldom written, so they are found in the shared table and not in the log,
// and they make it so large that checkpoints only stand for it.
constexpr std::uint32_t kColdKeys = 240;
constexpr std::uint32_t kTableKeys = kValueKeys + kCountKeys + kColdKeys;

constexpr Atom kLongLife{Atom::life, 24 * 3600 * 1000};  // no round lasts so long

constexpr std::uint32_t kMaxAttempts = 3;
constexpr std::uint32_t kAttemptNumbers = 8;  // that a delivery's number has room for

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
  return now.index < 2 || now.last_response.filled() ? std::optional{Step{out}} : std::nullopt;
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

// A backlog builds up and is worked off by turns, so that the object is sometimes full and sometimes empty.
bool pushes_next(Situation& now) { return now.random.below(8) < (now.fresh.number / 2048 % 2 == 0 ? 5 : 2); }

Step push_message(Situation& now, Atom delay = {}, Atom priority = {}) {
  return {now.random.below(5) == 0 ? "push_loan" : "push",
          {Atom{Atom::message, now.fresh.number}, delay, priority}};
}

Step payload_step(Situation& now) {
  return pushes_next(now) ? push_message(now) : Step{now.random.below(3) == 0 ? "pop" : "pop_view"};
}

// Most leases outlast the round, so only the notice of a worker's death can end them.
Atom job_lease(Situation& now) {
  return {Atom::span, now.random.below(6) == 0 ? 1 + now.random.below(3) : kLongLife.number};
}

Atom job_delay(Situation& now) {
  return {Atom::span, now.random.below(8) == 0 ? 1 + now.random.below(5) : 0};
}

Step job_step(Situation& now) {
  if (now.index == 0) return {"set_limits", {Atom{Atom::integer, kMaxAttempts}}};
  if (now.last_response.kind == Atom::delivery) now.held.push_back(now.last_response);
  if (now.random.below(4) >= now.held.size()) {
    if (!pushes_next(now)) return {"reserve", {job_lease(now)}};
    const Atom delay = job_delay(now);
    return push_message(now, delay, {Atom::integer, now.random.below(3)});
  }
  std::swap(now.held[now.random.below(now.held.size())], now.held.back());
  const Atom delivery = now.held.back();
  const std::uint32_t choice = now.random.below(8);
  if (choice == 0) return {"extend", {delivery, job_lease(now)}};
  now.held.pop_back();
  return choice == 1 ? Step{"release", {delivery, job_delay(now)}} : Step{"ack", {delivery}};
}

// Acknowledges jobs until a join succeeds, and then lists the dead letters.
std::optional<Step> finish_jobs(Situation& now) {
  const std::string_view last = now.index == 0 ? "" : now.last.method;
  const bool got_one = now.last_response.kind != Atom::none;
  if (last == "dead") return got_one ? std::optional{Step{"dead"}} : std::nullopt;
  if (last == "join" && now.last_response.number != 0) return Step{"dead"};
  if (last != "reserve") return Step{"reserve", {Atom{Atom::span, kLongLife.number}}};
  return got_one ? Step{"ack", {now.last_response}} : Step{"join"};
}

}  // namespace

Atom Atom::delivery_of(Atom job, std::uint32_t attempt) {
  if (job.kind != message) return job;
  return {delivery, job.number * kAttemptNumbers + std::min(attempt, kAttemptNumbers - 1)};
}

std::uint32_t Atom::attempt() const { return number % kAttemptNumbers; }

std::string Atom::text() const {
  if (kind == span) return std::to_string(number * std::uint64_t{1'000'000});
  if (kind == delivery)
    return Atom{message, number / kAttemptNumbers}.text() + "#" + std::to_string(attempt());
  return (kind == key       ? "k"
          : kind == value   ? "v"
          : kind == bulk    ? "b"
          : kind == message ? "m"
                            : "") +
         std::to_string(number);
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
      {.name = "workqueue",
       .type = "workqueue",
       .next = job_step,
       .read_out = finish_jobs,
       .has_payloads = true},
      {.name = "payloads", .type = "queue", .next = payload_step, .read_out = pop_all, .has_payloads = true},
  };
  return table;
}

}  // namespace unilog::stress
