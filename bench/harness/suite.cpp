#include "bench/harness/suite.hpp"

#include <cstdio>

namespace bench {
namespace {

std::vector<Row> combinations(const std::vector<Axis>& axes) {
  std::vector<Row> rows(1);
  for (const Axis& axis : axes) {
    std::vector<Row> longer;
    for (const Row& row : rows) {
      for (const std::string& value : axis.values) longer.emplace_back(row).cell[axis.name] = value;
    }
    rows = std::move(longer);
  }
  return rows;
}

std::string describe(const Suite& suite, const Trial& trial) {
  std::string text = trial.peer;
  for (const Axis& axis : suite.axes) {
    if (axis.values.size() > 1) text += " " + axis.name + "=" + trial.cell.at(axis.name);
  }
  return text;
}

}  // namespace

std::vector<Row> race(const Suite& suite) {
  std::vector<Row> rows = combinations(suite.axes);
  const std::size_t peers = suite.peers.size();
  const std::size_t total = rows.size() * peers * suite.settings.rounds;
  std::size_t begun = 0;
  for (int round = 0; round < suite.settings.rounds; ++round) {
    for (Row& row : rows) {
      // The peers of a cell run back to back, so that they meet the same machine, and take turns to go first.
      for (std::size_t turn = 0; turn < peers; ++turn) {
        nap(Seconds{0});  // Notices an interruption that the last trial put off.
        const Trial trial{suite.peers[(turn + round) % peers], row.cell, suite.settings};
        std::fprintf(stderr, "[%zu/%zu] %s: ", ++begun, total, describe(suite, trial).c_str());
        const Sample& sample = row.rounds[trial.peer].emplace_back(suite.measure(trial));
        std::fprintf(stderr, "%.4g %s\n", sample.front(), suite.metrics.front().name.c_str());
      }
    }
  }
  return rows;
}

}  // namespace bench
