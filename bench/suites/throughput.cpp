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
          .peers = {"unilog", "unilog-alloc", "striped", "flat", "boost", "lmdb", "redis", "textbook"},
          .other_peers = store_names(),
          .axes = {processes_axis({"1", "2", "8", "32"}), writes_axis({"100", "50", "5"}), keys_axis(),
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

Suite ycsb_suite() {
  return {.name = "ycsb",
          .summary = "YCSB's mixes, on keys drawn from Zipf 0.99",
          .peers = memory_peers(),
          .other_peers = store_names(),
          .axes = {processes_axis({"2", "8"}),
                   {"workload",
                    "A: 50% updates, B: 5%, C: none, F: 50% read, modify and write",
                    {"A", "B", "C", "F"}},
                   keys_axis(),
                   value_size_axis()},
          .metrics = {mops_metric()},
          .measure = [](const Trial& trial) {
            const std::string& letter = trial.cell.at("workload");
            Workload workload = workload_of(trial);
            workload.write_percent =
                std::map<std::string, int>{{"A", 50}, {"B", 5}, {"C", 0}, {"F", 50}}.at(letter);
            workload.read_before_write = letter == "F";
            workload.draws = zipf_draws(workload.shape.keys, 0.99);
            return mops(trial, workload);
          }};
}

Suite values_suite() {
  return {.name = "values",
          .summary = "Small and large values, with keys cut down so that the values total at most 32 MiB",
          .peers = memory_peers(),
          .other_peers = store_names(),
          .axes = {processes_axis({"2"}), value_size_axis({"32", "1024", "65536"}),
                   writes_axis({"100", "50", "5"}), keys_axis()},
          .metrics = {mops_metric()},
          .measure = [](const Trial& trial) {
            Workload workload = workload_of(trial);
            Shape& shape = workload.shape;
            shape.keys = std::min<std::size_t>(shape.keys, (32 << 20) / shape.value_size);
            return mops(trial, workload);
          }};
}

Suite processes_suite() {
  Suite suite = mixes_suite();
  suite.name = "processes";
  suite.summary = "From one process to many, through default and remote handles";
  suite.peers = {"unilog", "unilog-remote", "striped", "flat", "redis"};
  suite.axes = {processes_axis({"1", "2", "4", "8", "16", "32", "64"}), writes_axis({"50"}), keys_axis(),
                value_size_axis()};
  suite.ratios = {{"unilog", "striped"},
                  {"unilog", "flat"},
                  {"unilog", "redis"},
                  {"unilog-remote", "flat"},
                  {"unilog-remote", "redis"}};
  return suite;
}

}  // namespace bench
