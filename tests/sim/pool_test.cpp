// The runs whose `kv` has values that are long enough for the pool.
#include <doctest/doctest.h>

#include "tests/sim/campaign.hpp"

namespace unilog::sim {
namespace {

TEST_CASE("a pool under seeded schedules with kills and pauses" * unless_repeating()) {
  Campaign campaign;
  campaign.run_seeds(Family::pool, 600);
  campaign.print("pool");
  campaign.check_events(kFirstPoolEvent, kEventNames.size());
}

TEST_CASE("a pool's extents are used again under stalled readers" * unless_repeating()) {
  Campaign campaign;
  campaign.run_seeds(Family::pool_churn, 100);
  campaign.print("pool_churn");
  CHECK(campaign.total().saw(Event::extent_reused));
}

// Only the journal of a `memory` object refers to the pool. A soak takes turns between that and the others.
TEST_CASE("a pool with a kill and an endless pause at every step" * unless_repeating()) {
  Campaign campaign;
  std::uint64_t seed = first_seed();
  for (std::uint64_t i = 0; i < scale(); ++i) {
    campaign.run_with_every_fault(next_eventful(
        Family::pool_brief, seed,
        [&](const Scenario& scenario) { return (scenario.durability == Durability::memory) == (i % 2 == 0); },
        [](const Report& report) {
          return report.steps_with_faults < 3000 &&
                 report.saw_all({Event::pooled_record, Event::extent_reused});
        }));
  }
  campaign.print("every step with a pool");
  campaign.check_events(static_cast<std::size_t>(Event::died_with_extent), kEventNames.size());
}

TEST_CASE("each bug planted in a pool breaks the promise that its safeguard keeps" * unless_repeating()) {
  check_caught({shm::Bug::no_life_check, Family::pool_churn, Check::response});
  check_caught({shm::Bug::no_orphan_wait, Family::pool, Check::error});
}

}  // namespace
}  // namespace unilog::sim
