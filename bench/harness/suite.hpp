// A suite is a table to fill in: every combination of its axes, for every peer, in every round.
#pragma once

#include <cstdint>
#include <functional>
#include <map>
#include <string>
#include <vector>

#include "bench/harness/system.hpp"

namespace bench {

/// A parameter that the flag `--NAME` sets: numbers from `least` to `most`, or else some of its defaults.
struct Axis {
  std::string name;
  std::string help;
  std::vector<std::string> values;
  std::uint64_t least = 0;
  std::uint64_t most = 0;
};

struct Metric {
  std::string name;
  std::string title;
  bool worst_of_rounds = false;  // The largest, where a median would hide the rare event that is sought.
};

struct Ratio {
  std::string peer;
  std::string to;
};

struct Settings {
  double seconds = 0.5;
  int rounds = 3;
  std::string disk = "/var/tmp";
  std::string log_size;  // Empty for the default of `unilog create`.
  std::string trace;     // Empty if none was given.
};

/// One value of each axis, by name.
using Cell = std::map<std::string, std::string>;

struct Trial {
  std::string peer;
  Cell cell;
  Settings settings;

  std::size_t number(const std::string& axis) const { return std::stoull(cell.at(axis)); }
  Seconds length() const { return Seconds{settings.seconds}; }
};

/// One value of each metric, in the suite's order.
using Sample = std::vector<double>;

struct Suite {
  std::string name;
  std::string summary;
  std::vector<std::string> peers;
  std::vector<std::string> other_peers;  // Also accepted by --peers.
  std::vector<Axis> axes;
  std::vector<Metric> metrics;
  std::vector<Ratio> ratios;  // If empty, the first peer to each of the others.
  Settings settings;
  std::function<Sample(const Trial&)> measure;
  std::function<void(Suite&)> prepare;  // If set, called once the flags have been read.
};

struct Row {
  Cell cell;
  std::map<std::string, std::vector<Sample>> rounds;  // By peer.
};

/// Runs the suite, with progress on standard error.
std::vector<Row> race(const Suite& suite);

}  // namespace bench
