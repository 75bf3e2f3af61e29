// The suites that count key-value operations.
#include "bench/suites/suites.hpp"
#include "bench/suites/workload.hpp"

namespace bench {
namespace {

Sample mops(const Trial& trial, const Workload& workload) {
  return {drive(trial, workload, count_operations).per_second() / 1e6};
}

}  // namespace

Suite mixes_suite() {
  return {.name = "mixes",
          .summary = "Reads and writes of uniformly chosen keys",
          .peers = memory_peers(),
          .other_peers = store_names(),
          .axes = {processes_axis({"1", "2", "8"}), writes_axis({"100", "50", "5"}), keys_axis(),
                   value_size_axis()},
          .metrics = {mops_metric()},
          .measure = [](const Trial& trial) { return mops(trial, workload_of(trial)); }};
}

Suite durable_suite() {
  return {.name = "durable",
          .summary = "Writes that reach the disk",
          .peers = {"unilog-sync", "redis-sync", "lmdb-sync", "unilog-async", "unilog"},
          .axes = {processes_axis({"1", "8", "64"}), keys_axis(), value_size_axis()},
          .metrics = {{"kops", "Thousand writes a second"}},
          .ratios = {{"unilog-sync", "redis-sync"}, {"unilog-sync", "lmdb-sync"}, {"unilog-async", "unilog"}},
          .settings = {.seconds = 1.5},
          .measure = [](const Trial& trial) -> Sample {
            Workload workload = workload_of(trial);
            workload.starts_empty = true;  // Loading at one sync a key would take minutes.
            return {drive(trial, workload, count_operations).per_second() / 1e3};
          }};
}

}  // namespace bench
