// For testing the checker: plain sequential objects, a checker that tries every order, and simulated clients.
// None of it shares code with tools/check.
#pragma once

#include <algorithm>
#include <cstdlib>
#include <deque>
#include <functional>
#include <map>
#include <random>
#include <set>
#include <string>
#include <vector>

#include "tools/check/history.hpp"

namespace unilog::check::reference {

struct Object {
  std::map<std::string, std::string> cells;
  std::deque<std::string> items;

  bool operator<(const Object& other) const {
    return std::tie(cells, items) < std::tie(other.cells, other.items);
  }

  // Fills in the call's response. `choice` picks the member that a take returns.
  void run(const std::string& model, Call& call, std::size_t choice) {
    call.result = {};
    call.error.reset();
    const std::string& method = call.method;
    std::vector<std::string> args = call.args;
    if (model == "register" || model == "counter") args.insert(args.begin(), "");

    if (method == "size") {
      call.result = std::int64_t(cells.size() + items.size());
    } else if (method == "push") {
      items.push_back(args[0]);
    } else if (method == "pop" && !items.empty()) {
      call.result = model == "queue" ? items.front() : items.back();
      model == "queue" ? items.pop_front() : items.pop_back();
    } else if (method == "take" && !cells.empty()) {
      call.result = cells.extract(std::next(cells.begin(), long(choice % cells.size()))).key();
    } else if (method == "propose") {
      call.result = cells.emplace(args[0], args[1]).first->second;
    } else if (model == "counter" || method == "incr") {
      add(call, args[0], method == "get" ? 0 : args.size() > 1 ? std::stoll(args[1]) : 1);
    } else if (method == "add") {
      call.result = cells.emplace(args[0], "").second;
    } else if (method == "contains") {
      call.result = cells.contains(args[0]);
    } else if (method == "del" || method == "remove") {
      call.result = cells.erase(args[0]) > 0;
    } else if (method == "put" || method == "write") {
      cells[args[0]] = args[1];
    } else if (method == "put_if_absent") {
      call.result = cells.emplace(args[0], args[1]).second;
    } else if (method == "drop") {
      cells.erase(args[0]);
    } else if (method == "append") {
      cells[args[0]] += args[1];
    } else if (method == "cas") {
      const bool matches = cells.contains(args[0]) && cells[args[0]] == args[1];
      if (matches) cells[args[0]] = args[2];
      call.result = matches;
    } else if ((method == "get" || method == "read") && cells.contains(args[0])) {
      call.result = cells[args[0]];
    }
  }

  void add(Call& call, const std::string& key, std::int64_t amount) {
    const std::string text = cells.contains(key) ? cells[key] : "0";
    char* end = nullptr;
    errno = 0;
    std::int64_t sum = std::strtoll(text.c_str(), &end, 10);
    if (text.empty() || *end != '\0' || errno != 0 || __builtin_add_overflow(sum, amount, &sum)) {
      call.error = "cannot add";
      return;
    }
    cells[key] = std::to_string(sum);
    call.result = sum;
  }
};

inline bool has_an_order(const std::string& model, const std::vector<Call>& calls) {
  std::set<std::pair<std::uint64_t, Object>> seen;
  const std::function<bool(std::uint64_t, const Object&)> extend = [&](std::uint64_t placed,
                                                                       const Object& object) {
    if (!seen.emplace(placed, object).second) return false;
    std::optional<Time> first_end;
    for (std::size_t i = 0; i < calls.size(); ++i) {
      if (!(placed >> i & 1) && calls[i].end && (!first_end || calls[i].end < first_end))
        first_end = calls[i].end;
    }
    if (!first_end) return true;
    for (std::size_t i = 0; i < calls.size(); ++i) {
      if ((placed >> i & 1) || calls[i].start > *first_end) continue;
      const std::size_t choices =
          calls[i].method == "take" ? std::max<std::size_t>(object.cells.size(), 1) : 1;
      for (std::size_t choice = 0; choice < choices; ++choice) {
        Object next = object;
        Call call = calls[i];
        next.run(model, call, choice);
        if ((!call.end || call == calls[i]) && extend(placed | std::uint64_t{1} << i, next)) return true;
      }
    }
    return false;
  };
  return extend(0, {});
}

// Calls are drawn from patterns such as "cas K S U". K is one of `keys` keys, U a unique value, S the value
// that the key or the set holds when the call starts, and a|b either of the two.
struct Workload {
  std::string model;
  std::vector<std::string> patterns;
  unsigned keys = 2;
};

struct Schedule {
  unsigned clients, calls;
  unsigned kill_one_in;       // steps
  unsigned switch_one_in;     // steps: 1 interleaves evenly, more leaves most clients preempted within a call
  unsigned pause_one_in = 0;  // steps; a pause lasts for about a tenth of the history
};

inline std::vector<std::string> split(const std::string& text, char separator) {
  std::vector<std::string> words(1);
  for (const char c : text) c == separator ? void(words.emplace_back()) : words.back().push_back(c);
  return words;
}

inline Call draw_call(const Workload& workload, const Object& object, Time now, std::mt19937_64& random) {
  const auto pick = [&](const std::vector<std::string>& from) { return from[random() % from.size()]; };
  const std::vector<std::string> words = split(pick(workload.patterns), ' ');
  Call call{.method = words[0], .start = now};
  for (std::size_t i = 1; i < words.size(); ++i) {
    std::string arg = pick(split(words[i], '|'));
    if (arg == "K") arg = "k" + std::to_string(random() % workload.keys);
    if (arg == "U") arg = "u" + std::to_string(now);
    if (arg == "S") {
      const auto cell = object.cells.lower_bound(i > 1 ? call.args[0] : "");
      arg = cell == object.cells.end() ? "none" : workload.model == "set" ? cell->first : cell->second;
    }
    call.args.push_back(arg);
  }
  return call;
}

// A linearizable history. Each call takes three steps: it starts, takes effect, and ends.
inline std::vector<Call> simulate(const Workload& workload, const Schedule& schedule,
                                  std::mt19937_64& random) {
  struct Client {
    std::size_t call = 0;
    int step = 0;
    Time paused_until = 0;
  };
  const auto one_in = [&](unsigned n) { return n > 0 && random() % n == 0; };
  std::vector<Client> clients(schedule.clients);
  std::vector<Call> calls;
  Object object;
  std::size_t running = 0;
  for (Time now = 0, open = 0; calls.size() < schedule.calls || open > 0; ++now) {
    if (one_in(schedule.switch_one_in) || clients[running].paused_until > now)
      running = random() % clients.size();
    Client& client = clients[running];
    if (one_in(schedule.pause_one_in)) client.paused_until = now + schedule.calls / 3;
    if (client.paused_until > now || (client.step == 0 && calls.size() == schedule.calls)) continue;
    if (client.step == 0) {
      client = {calls.size(), 1};
      calls.push_back(draw_call(workload, object, now, random));
      calls.back().client = std::int64_t(running);
      ++open;
      continue;
    }
    Call& call = calls[client.call];
    const bool killed = one_in(schedule.kill_one_in);
    if (client.step == 1 && !killed) {
      object.run(workload.model, call, random() % 8);
      client.step = 2;
      continue;
    }
    if (killed) {
      call.result = {};
      call.error.reset();
    } else {
      call.end = now;
    }
    client.step = 0;
    --open;
  }
  return calls;
}

// Changes a history a little, in a way that may or may not leave it linearizable.
inline void disturb(std::vector<Call>& calls, std::mt19937_64& random) {
  Call& call = calls[random() % calls.size()];
  Call& other = calls[random() % calls.size()];
  const auto choice = random() % 4;
  if (choice == 0) {
    std::swap(call.start, other.start);
    if (call.end && other.end) std::swap(call.end, other.end);
    for (Call* moved : {&call, &other}) {
      if (moved->end) moved->end = std::max(*moved->end, moved->start);
    }
  } else if (choice == 1 && calls.size() > 1) {
    calls.erase(calls.begin() + (&call - calls.data()));
  } else if (call.end && other.end && call.method == other.method) {
    std::swap(call.result, other.result);
    std::swap(call.error, other.error);
  } else if (auto* flag = std::get_if<bool>(&call.result)) {
    *flag = !*flag;
  } else if (auto* number = std::get_if<std::int64_t>(&call.result)) {
    *number ^= 1;
  } else if (call.method != "propose") {
    call.result = {};
  }
}

}  // namespace unilog::check::reference
