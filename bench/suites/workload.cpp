#include "bench/suites/workload.hpp"

#include <algorithm>
#include <cmath>
#include <random>

namespace bench {
namespace {

using Maker = std::unique_ptr<Store> (*)(const Shape&, const Trial&);

template <auto make, Durability durability>
std::unique_ptr<Store> with(const Shape&, const Trial& trial) {
  return make(durability, trial.settings);
}

const std::map<std::string, Maker>& makers() {
  static const std::map<std::string, Maker> table{
      {"unilog", with<make_unilog, Durability::memory>},
      {"unilog-alloc", with<make_unilog_allocating, Durability::memory>},
      {"unilog-async", with<make_unilog, Durability::async>},
      {"unilog-sync", with<make_unilog, Durability::sync>},
      {"unilog-remote", with<make_unilog_remote, Durability::memory>},
      {"unilog-replica", with<make_unilog_replica, Durability::memory>},
      {"unilog-shared", with<make_unilog_shared, Durability::memory>},
      {"striped", [](const Shape& shape, const Trial&) { return make_striped_table(shape); }},
      {"flat", [](const Shape& shape, const Trial&) { return make_flat_table(shape); }},
      {"boost", [](const Shape& shape, const Trial&) { return make_boost_map(shape); }},
      {"textbook", [](const Shape& shape,
                      const Trial& trial) { return make_textbook(shape, trial.number("processes")); }},
      {"lmdb", with<make_lmdb, Durability::memory>},
      {"lmdb-sync", with<make_lmdb, Durability::sync>},
      {"redis", with<make_redis, Durability::memory>},
      {"redis-sync", with<make_redis, Durability::sync>},
  };
  return table;
}

}  // namespace

std::vector<std::string> store_names() {
  std::vector<std::string> names;
  for (const auto& entry : makers()) names.push_back(entry.first);
  return names;
}

std::unique_ptr<Store> make_store(const Trial& trial, const Shape& shape) {
  return makers().at(trial.peer)(shape, trial);
}

Workload workload_of(const Trial& trial) {
  return {.shape = {static_cast<std::uint32_t>(trial.number("keys")), trial.number("value-size")},
          .processes = trial.number("processes"),
          .write_percent = trial.cell.contains("writes") ? trial.number("writes") : 100};
}

std::vector<std::uint32_t> zipf_draws(std::uint32_t keys, double exponent) {
  std::mt19937_64 random{1};
  std::vector<double> weights(keys);
  for (std::uint32_t rank = 0; rank < keys; ++rank) weights[rank] = std::pow(rank + 1, -exponent);
  std::shuffle(weights.begin(), weights.end(), random);
  std::discrete_distribution<std::uint32_t> distribution{weights.begin(), weights.end()};
  std::vector<std::uint32_t> draws(1 << 20);
  for (std::uint32_t& draw : draws) draw = distribution(random);
  return draws;
}

void count_operations(const Worker& worker, Driver& driver, Tally& tally) {
  std::uint64_t operations = 0;
  for (; worker.running(); ++operations) driver.step();
  tally.operations = operations;
}

void time_operations(const Worker& worker, Driver& driver, Tally& tally) {
  for (auto before = Clock::now(); worker.running(); ++tally.operations) {
    driver.step();
    const auto after = Clock::now();
    tally.waits.record(after - before);
    before = after;
  }
}

Outcome drive(Store& store, const Workload& workload, const Loop& loop,
              const std::function<void(const Crew&)>& meanwhile) {
  if (!workload.starts_empty) Child{[&] { store.connect()->load(workload.shape); }}.join();
  const bool reads = workload.write_percent < 100 || workload.read_before_write;
  const Shared<Tally> tallies{workload.processes};
  Crew crew{workload.processes, [&](const Worker& worker) {
              const auto start = Clock::now();
              const std::unique_ptr<Client> client = store.connect();
              Driver driver{workload, *client, worker.index()};
              if (reads) driver.read(0);
              tallies[worker.index()].first_read = seconds_since(start);
              if (reads && !store.remote()) {
                for (std::uint32_t key = 0; key < workload.shape.keys; ++key) driver.read(key);
              }
              worker.await_stage();
              while (worker.running()) driver.step();
              worker.await_stage();
              // No work is carried into the timed stage, and what is left over from it is charged to it.
              client->flush();
              if (reads) driver.read(0);
              worker.await_stage();
              loop(worker, driver, tallies[worker.index()]);
              client->flush();
              worker.await_stage();
            }};
  crew.run_stage(kWarmUp);
  crew.run_stage(Seconds{0});
  Outcome outcome{.seconds = crew.run_stage([&] { meanwhile(crew); })};
  crew.dismiss();
  for (const Tally& tally : tallies.all()) {
    outcome.total.operations += tally.operations;
    outcome.total.waits.merge(tally.waits);
    outcome.total.first_read = std::max(outcome.total.first_read, tally.first_read);
  }
  return outcome;
}

Outcome drive(const Trial& trial, const Workload& workload, const Loop& loop) {
  return drive(*make_store(trial, workload.shape), workload, loop, [&](const Crew&) { nap(trial.length()); });
}

}  // namespace bench
