// The runs whose object is a `kv` with a shared table.
#include <doctest/doctest.h>

#include "tests/sim/campaign.hpp"

namespace unilog::sim {
namespace {

// What a short run must have in it, for a fault to interrupt.
struct Kind {
  Durability durability;
  std::vector<Event> wanted;
};

TEST_CASE("a shared table under seeded schedules with kills and pauses" * unless_repeating()) {
  Campaign campaign;
  campaign.run_seeds(Family::table, 1000);
  campaign.print("table");
  campaign.check_events(kFirstTableEvent, kFirstPoolEvent);
}

TEST_CASE("a shared table's records are used again under stalled readers" * unless_repeating()) {
  Campaign campaign;
  campaign.run_seeds(Family::churn, 200);
  campaign.print("churn");
  CHECK(campaign.total().saw_all({Event::record_reused, Event::version_passed}));
}

TEST_CASE("a shared table with a kill and an endless pause at every step" * unless_repeating()) {
  const Kind kinds[] = {
      {Durability::memory, {Event::index_grew, Event::record_reused, Event::evicted, Event::seeded}},
      {Durability::sync, {Event::record_moved, Event::block_released, Event::expired}},
  };
  Campaign campaign;
  std::uint64_t seed = first_seed();
  for (std::uint64_t i = 0; i < std::size(kinds) * scale(); ++i) {
    const Kind& kind = kinds[i % std::size(kinds)];
    campaign.run_with_every_fault(next_eventful(
        Family::table_brief, seed,
        [&](const Scenario& scenario) { return scenario.durability == kind.durability; },
        [&](const Report& report) {
          return report.steps_with_faults < 2500 && report.saw_all(kind.wanted);
        }));
  }
  campaign.print("every step with a table");
  campaign.check_faults_struck(Activity::checkpoint);
}

TEST_CASE("each bug planted in a shared table breaks the promise that its safeguard keeps" *
          unless_repeating()) {
  const Plant plants[] = {
      {shm::Bug::no_table_validation, Family::churn, Check::response},
      {shm::Bug::no_old_versions, Family::churn, Check::response},
      {shm::Bug::no_pin_recheck, Family::churn, Check::response},
      {shm::Bug::no_undo, Family::table, Check::table},
      {shm::Bug::no_second_grace, Family::churn, Check::response},
  };
  for (const Plant& plant : plants) check_caught(plant);
}

}  // namespace
}  // namespace unilog::sim
