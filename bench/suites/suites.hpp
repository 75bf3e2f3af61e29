#pragma once

#include <string>
#include <utility>
#include <vector>

#include "bench/harness/suite.hpp"
#include "bench/stores/store.hpp"

namespace bench {

Suite mixes_suite();
Suite pause_suite();
Suite durable_suite();
Suite scale_suite();
Suite large_suite();
Suite open_suite();
Suite hits_suite();
Suite ycsb_suite();
Suite values_suite();
Suite processes_suite();
Suite batch_suite();
Suite latency_suite();
Suite pingpong_suite();
Suite read_suite();
Suite shipping_suite();
Suite jobs_suite();
Suite takeover_suite();
Suite idle_suite();
Suite oneway_suite();
Suite payloads_suite();

inline std::vector<Suite> all_suites() {
  return {
      mixes_suite(), pause_suite(),    durable_suite(),  scale_suite(),  large_suite(),
      open_suite(),  hits_suite(),     ycsb_suite(),     values_suite(), processes_suite(),
      batch_suite(), latency_suite(),  pingpong_suite(), read_suite(),   shipping_suite(),
      jobs_suite(),  takeover_suite(), idle_suite(),     oneway_suite(), payloads_suite(),
  };
}

// What several suites have in common.

using Words = std::vector<std::string>;

inline Words memory_peers() { return {"unilog", "striped", "flat", "boost", "lmdb", "redis"}; }

inline Axis processes_axis(Words values, std::uint64_t least = 1) {
  return {"processes", "Client processes", std::move(values), least, 120};
}

inline Axis writes_axis(Words values) {
  return {"writes", "Percentage of writes", std::move(values), 0, 100};
}

inline Axis keys_axis(Words values = {"100000"}) {
  return {"keys", "Number of 16-byte keys", std::move(values), 1, 1'000'000'000};
}

inline Axis value_size_axis(Words values = {"32"}) {
  return {"value-size", "Bytes in a value", std::move(values), Values::kLeastSize, 512 << 10};
}

inline Metric mops_metric() { return {"mops", "Million operations a second"}; }

}  // namespace bench
