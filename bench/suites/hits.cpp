// The hit ratio of a kv with a byte limit, used as a look-aside cache, against that of exact LRU.
#include <algorithm>
#include <cstdio>
#include <fstream>
#include <list>
#include <sstream>
#include <unilog/kv.hpp>
#include <unordered_map>
#include <unordered_set>

#include "bench/stores/instance.hpp"
#include "bench/suites/suites.hpp"
#include "bench/suites/workload.hpp"

namespace bench {
namespace {

using Requests = std::vector<std::uint32_t>;

Words fields_of(const std::string& line) {
  std::istringstream text{line.substr(0, line.find('\r'))};
  Words fields;
  for (std::string field; std::getline(text, field, ',');) fields.push_back(field);
  return fields;
}

/// The column `lbn`, with its values numbered in the order in which they first appear.
Requests read_trace(const std::string& path) {
  std::ifstream file{path};
  std::string line;
  std::getline(file, line);
  const Words header = fields_of(line);
  const auto column = static_cast<std::size_t>(std::ranges::find(header, "lbn") - header.begin());
  if (column == header.size()) throw std::runtime_error{path + " has no column lbn"};
  std::unordered_map<std::string, std::uint32_t> numbers;
  Requests requests;
  while (std::getline(file, line)) {
    const Words fields = fields_of(line);
    if (fields.empty()) continue;
    if (column >= fields.size()) throw std::runtime_error{path + " has a line without an lbn"};
    requests.push_back(numbers.try_emplace(fields[column], numbers.size()).first->second);
  }
  if (requests.empty()) throw std::runtime_error{path + " has no requests"};
  return requests;
}

/// Ten times over: four fifths as many Zipf draws as there are keys, then a scan of the next fifth of the
/// keys.
Requests zipf_with_scans(std::uint32_t keys) {
  const Requests draws = zipf_draws(keys, 0.99);
  Requests requests(std::size_t{keys} * 10);
  std::uint32_t scanned = 0;
  for (std::size_t i = 0; i < requests.size(); ++i) {
    requests[i] = i % keys < keys - keys / 5 ? draws[i] : scanned++ % keys;
  }
  return requests;
}

std::size_t lru_hits(const Requests& requests, std::size_t capacity) {
  std::list<std::uint32_t> order;  // The most recent first.
  std::unordered_map<std::uint32_t, std::list<std::uint32_t>::iterator> places;
  std::size_t hits = 0;
  for (const std::uint32_t key : requests) {
    if (const auto found = places.find(key); found != places.end()) {
      ++hits;
      order.erase(found->second);
    }
    places[key] = order.insert(order.begin(), key);
    if (order.size() > capacity) {
      places.erase(order.back());
      order.pop_back();
    }
  }
  return hits;
}

struct Replay {
  std::size_t hits = 0;
  std::size_t most_items = 0;  // The cache never held more.
};

/// Eviction runs behind the writes, so this waits for the keeper and counts the items after every `pace`
/// puts.
Replay replay(const Requests& requests, std::size_t value_size, std::size_t pace) {
  unilog::Kv cache{Instance::kObject};
  // A handle of its own, so that counting has no say in which access the library picks for the other.
  unilog::Kv counter{Instance::kObject, {.access = unilog::Access::remote}};
  Values values{value_size};
  std::string value;
  Replay result{.most_items = pace};
  std::size_t puts = 0;
  for (const std::uint32_t key : requests) {
    if (cache.get(Key{key}, value)) {
      values.check(key, value);
      ++result.hits;
      continue;
    }
    cache.put(Key{key}, values.make(key, 0));
    if (++puts % pace != 0) continue;
    cache.flush();
    result.most_items = std::max<std::size_t>(result.most_items, counter.size() + pace);
  }
  return result;
}

Sample measure(const Trial& trial) {
  const Requests requests = trial.cell.at("workload") == "trace" ? read_trace(trial.settings.trace)
                                                                 : zipf_with_scans(trial.number("keys"));
  const std::size_t distinct = std::unordered_set<std::uint32_t>{requests.begin(), requests.end()}.size();
  const std::size_t items = std::max<std::size_t>(distinct * trial.number("size") / 100, 1);
  const std::size_t value_size = trial.number("value-size");
  const Command limit{"--max-bytes", std::to_string(items * (Key::kSize + value_size))};
  const Instance instance{"kv", Durability::memory, trial.settings, {}, limit};
  const Replay ours = in_child([&] { return replay(requests, value_size, items / 100 + 1); });
  const auto hits = static_cast<double>(ours.hits);
  const auto lru = static_cast<double>(lru_hits(requests, ours.most_items));
  const double percent = 100 / static_cast<double>(requests.size());
  return {hits * percent, lru * percent, hits / lru, static_cast<double>(ours.most_items),
          static_cast<double>(items)};
}

void skip_missing_trace(Suite& suite) {
  Words& workloads = suite.axes.front().values;
  if (!suite.settings.trace.empty() || std::erase(workloads, "trace") == 0) return;
  if (workloads.empty()) throw std::runtime_error{"the workload trace needs --trace FILE"};
  std::fputs("Skipping the workload trace, which needs --trace FILE.\n", stderr);
}

}  // namespace

Suite hits_suite() {
  return {.name = "hits",
          .summary = "A look-aside cache against exact LRU with room for the most items that the cache held",
          .peers = {"unilog"},
          .axes = {{"workload", "trace: the file of --trace; zipf: Zipf 0.99 with scans", {"trace", "zipf"}},
                   {"size",
                    "The limit, in per cent of the raw bytes of the distinct keys and their values",
                    {"1", "5", "10", "20", "40"},
                    1,
                    100},
                   {"keys", "Number of keys for zipf", {"50000"}, 100, 100'000},
                   value_size_axis({"4096"})},
          .metrics = {{"hits", "Hits, %"},
                      {"lru_hits", "LRU's hits, %"},
                      {"to_lru", "Hits / LRU's"},
                      {"items", "Most items held"},
                      {"raw_items", "Limit / raw bytes of an item"}},
          .settings = {.rounds = 1},
          .measure = measure,
          .prepare = skip_missing_trace};
}

}  // namespace bench
