#include "bench/harness/report.hpp"

#include <sched.h>
#include <sys/utsname.h>

#include <algorithm>
#include <cmath>
#include <iomanip>
#include <nlohmann/json.hpp>
#include <sstream>

namespace bench {
namespace {

using Json = nlohmann::ordered_json;
using Line = std::vector<std::string>;

std::vector<double> by_round(const Row& row, const std::string& peer, std::size_t metric) {
  std::vector<double> values;
  for (const Sample& sample : row.rounds.at(peer)) values.push_back(sample.at(metric));
  return values;
}

double summary(const Suite& suite, const Row& row, const std::string& peer, std::size_t metric) {
  std::vector<double> values = by_round(row, peer, metric);
  std::sort(values.begin(), values.end());
  if (suite.metrics[metric].worst_of_rounds) return values.back();
  return (values[(values.size() - 1) / 2] + values[values.size() / 2]) / 2;
}

double quotient(const Suite& suite, const Row& row, const Ratio& ratio, std::size_t metric) {
  return summary(suite, row, ratio.peer, metric) / summary(suite, row, ratio.to, metric);
}

std::vector<Ratio> ratios_among_peers(const Suite& suite) {
  const auto ran = [&](const std::string& peer) { return std::ranges::count(suite.peers, peer) > 0; };
  std::vector<Ratio> ratios;
  for (const Ratio& ratio : suite.ratios) {
    if (ran(ratio.peer) && ran(ratio.to)) ratios.push_back(ratio);
  }
  if (!ratios.empty()) return ratios;
  for (std::size_t i = 1; i < suite.peers.size(); ++i) ratios.push_back({suite.peers[0], suite.peers[i]});
  return ratios;
}

/// At least three significant digits, and never an exponent.
std::string figure(double value) {
  if (!std::isfinite(value)) return "-";
  const int decimals = value > 0 ? std::clamp(2 - static_cast<int>(std::floor(std::log10(value))), 0, 6) : 0;
  std::ostringstream text;
  text << std::fixed << std::setprecision(decimals) << value;
  return text.str();
}

std::string machine() {
  std::istringstream cpuinfo{read_file("/proc/cpuinfo")};
  utsname system{};
  uname(&system);
  std::string model = system.machine;
  for (std::string line; std::getline(cpuinfo, line);) {
    if (line.starts_with("model name")) model = line.substr(line.find(':') + 2);
  }
  cpu_set_t cpus{};
  sched_getaffinity(0, sizeof cpus, &cpus);
  const std::string release = system.release;
  return model + ", " + std::to_string(CPU_COUNT(&cpus)) + " CPUs, Linux " +
         release.substr(0, release.find('-'));
}

class Table {
 public:
  /// Starts with a column for each axis that varies.
  Table(const Suite& suite, const std::vector<Row>& rows) : rows_{rows}, lines_(rows.size() + 2) {
    for (const Axis& axis : suite.axes) {
      if (axis.values.size() > 1) add(axis.name, [&](const Row& row) { return row.cell.at(axis.name); });
    }
  }

  void add(const std::string& heading, const std::function<std::string(const Row&)>& entry) {
    Line column{heading, "--:"};
    for (const Row& row : rows_) column.push_back(entry(row));
    const std::size_t width = std::ranges::max(column, {}, &std::string::size).size();
    for (std::size_t i = 0; i < column.size(); ++i) {
      lines_[i] += "| " + std::string(width - column[i].size(), i == 1 ? '-' : ' ') + column[i] + " ";
    }
  }

  std::string text() const {
    std::string text = "\n";
    for (const std::string& line : lines_) text += line + "|\n";
    return text;
  }

 private:
  const std::vector<Row>& rows_;
  std::vector<std::string> lines_;
};

std::string caption(const Metric& metric) {
  return metric.title + (metric.worst_of_rounds ? ", worst round" : "");
}

}  // namespace

std::string to_markdown(const Suite& suite, const std::vector<Row>& rows) {
  std::ostringstream out;
  out << "## " << suite.name << "\n\n" << suite.summary << ".\n" << machine() << ".\n";
  out << "Medians; rounds " << suite.settings.rounds << ", seconds " << suite.settings.seconds;
  for (const Axis& axis : suite.axes) {
    if (axis.values.size() == 1) out << ", " << axis.name << " " << axis.values[0];
  }
  if (!suite.settings.log_size.empty()) out << ", log-size " << suite.settings.log_size;
  out << ".\n";

  if (suite.peers.size() == 1) {
    Table table{suite, rows};
    for (std::size_t metric = 0; metric < suite.metrics.size(); ++metric) {
      table.add(caption(suite.metrics[metric]),
                [&](const Row& row) { return figure(summary(suite, row, suite.peers[0], metric)); });
    }
    return out.str() + "\n" + suite.peers[0] + ":\n" + table.text();
  }
  for (std::size_t metric = 0; metric < suite.metrics.size(); ++metric) {
    Table table{suite, rows};
    for (const std::string& peer : suite.peers) {
      table.add(peer, [&](const Row& row) { return figure(summary(suite, row, peer, metric)); });
    }
    for (const Ratio& ratio : ratios_among_peers(suite)) {
      table.add(ratio.peer + " / " + ratio.to,
                [&](const Row& row) { return figure(quotient(suite, row, ratio, metric)); });
    }
    out << "\n" << caption(suite.metrics[metric]) << ":\n" << table.text();
  }
  return out.str();
}

std::string to_json(const Suite& suite, const std::vector<Row>& rows) {
  Json report{{"suite", suite.name},
              {"version", UNILOG_VERSION},
              {"machine", machine()},
              {"rounds", suite.settings.rounds},
              {"seconds", suite.settings.seconds},
              {"peers", suite.peers}};
  if (!suite.settings.log_size.empty()) report["log-size"] = suite.settings.log_size;
  for (const Metric& metric : suite.metrics) report["metrics"][metric.name] = caption(metric);
  for (const Row& row : rows) {
    Json cell;
    for (const Axis& axis : suite.axes) {
      const std::string& value = row.cell.at(axis.name);
      cell[axis.name] = axis.most > 0 ? Json(std::stoull(value)) : Json(value);
    }
    for (std::size_t metric = 0; metric < suite.metrics.size(); ++metric) {
      Json& figures = cell[suite.metrics[metric].name];
      for (const std::string& peer : suite.peers) {
        figures["values"][peer] = summary(suite, row, peer, metric);
        figures["rounds"][peer] = by_round(row, peer, metric);
      }
      for (const Ratio& ratio : ratios_among_peers(suite)) {
        figures["ratios"][ratio.peer + "/" + ratio.to] = quotient(suite, row, ratio, metric);
      }
    }
    report["cells"].push_back(cell);
  }
  return report.dump(1) + "\n";
}

std::string json_member(const std::string& object, const std::string& name) {
  const Json member = Json::parse(object).at(name);
  return member.is_string() ? member.get<std::string>() : member.dump();
}

}  // namespace bench
