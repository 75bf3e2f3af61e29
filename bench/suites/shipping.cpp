// What shipping to a nats-server on the same cores costs local clients, and how far the stream lags.
#include <algorithm>

#include "bench/stores/unilog.hpp"
#include "bench/suites/suites.hpp"
#include "bench/suites/workload.hpp"

namespace bench {
namespace {

constexpr Seconds kSampleInterval{0.1};

class Nats {
 public:
  explicit Nats(const Settings& settings)
      : store_{home(Durability::async, settings)},
        server_{{"env", "PATH=/usr/local/bin:/usr/bin:/usr/sbin", "nats-server", "--addr", "127.0.0.1",
                 "--port", "-1", "--jetstream", "--store_dir", store_.path()},
                store_.file("log"),
                [&] { return read_file(store_.file("log")).find("Server is ready") != std::string::npos; }} {}

  std::string url() const {
    const std::string log = read_file(store_.file("log"));
    const std::size_t address = log.find("127.0.0.1:", log.find("client connections on"));
    return "nats://" + log.substr(address, log.find('\n', address) - address);
  }

 private:
  Scratch store_;
  Server server_;
};

Sample measure(const Trial& trial) {
  const bool ships = trial.peer != "unilog";
  std::optional<Nats> nats;
  Command options;
  if (ships) options = {"--nats", nats.emplace(trial.settings).url()};
  if (trial.peer == "shipping-unlimited") options.insert(options.end(), {"--nats-cpu", "100"});
  Unilog store{Durability::memory, trial.settings, std::nullopt, options};
  if (ships) run_command({UNILOG_CLI, "ship", Instance::kObject});

  const Workload workload = workload_of(trial);
  std::vector<double> lags;
  const Outcome outcome = drive(store, workload, count_operations, [&](const Crew&) {
    const Clock::time_point start = Clock::now();
    do {
      nap(kSampleInterval);
      // The peer that does not ship is disturbed as much.
      const double entries = std::stod(store.instance().stat(ships ? "lag" : "tail"));
      lags.push_back(ships ? entries : 0);
    } while (seconds_since(start) < trial.settings.seconds);
  });
  if (ships &&
      !in_child([] { return unilog::Kv{Instance::kObject}.wait_shipped(std::chrono::minutes{1}); })) {
    throw std::runtime_error{"the stream did not catch up"};
  }
  std::ranges::sort(lags);
  const double writes_a_millisecond =
      outcome.per_second() * static_cast<double>(workload.write_percent) / 1e5;
  return {outcome.per_second() / 1e6, lags[lags.size() / 2] / writes_a_millisecond,
          lags.back() / writes_a_millisecond};
}

}  // namespace

Suite shipping_suite() {
  return {
      .name = "shipping",
      .summary = "Local throughput while shipping to NATS on the same cores, and the stream's lag",
      .peers = {"shipping", "shipping-unlimited", "unilog"},
      .axes = {processes_axis({"1", "2"}),
               {"writes", "Percentage of writes", {"100", "50", "5"}, 1, 100},
               keys_axis(),
               value_size_axis()},
      .metrics = {mops_metric(), {"lag_ms", "Median lag, ms"}, {"longest_lag_ms", "Longest lag, ms", true}},
      .ratios = {{"shipping", "unilog"}, {"shipping-unlimited", "unilog"}},
      .settings = {.seconds = 1.5},
      .measure = measure};
}

}  // namespace bench
