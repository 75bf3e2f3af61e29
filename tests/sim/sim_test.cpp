// docs/internals/simulation.md says what is checked, and how to repeat a run or to soak.
#include <doctest/doctest.h>

#include <tuple>

#include "tests/sim/campaign.hpp"

namespace unilog::sim {
namespace {

// The next short run of this kind that has in it everything that a fault should interrupt.
Recipe next_brief(std::uint64_t& seed, Durability durability, bool decides, bool lazy) {
  const auto wanted = lazy ? std::vector{Event::helped,        Event::chained,   Event::backed_cells,
                                         Event::lacked_memory, Event::gave_back, Event::backed_again}
                           : std::vector{Event::wrapped, Event::helped,       Event::passed,
                                         Event::chained, Event::read_journal, Event::loaded_checkpoint};
  return next_eventful(
      Family::brief, seed,
      [&](const Scenario& scenario) {
        return scenario.durability == durability && scenario.decides == decides && scenario.lazy == lazy;
      },
      [&](const Report& report) {
        return report.steps_with_faults < 2000 && (!decides || report.saw(Event::outcomes_differed)) &&
               report.saw_all(wanted);
      });
}

TEST_CASE("the run that UNILOG_SIM_RUN names" * if_repeating()) {
  Campaign campaign;
  campaign.run(Recipe::parse(recipe_to_repeat()), true);
}

TEST_CASE("a recipe repeats its run exactly" * unless_repeating()) {
  for (std::uint64_t i = 0; i < 40; ++i) {
    Recipe recipe{i < 20 ? Family::mixed : Family::table, first_seed() + i};
    if (i % 2 == 0) recipe.fault = {Fault::Kind::pause, 10 * i + 1};
    const Report first = Campaign().run(recipe);
    const Report second = Campaign().run(Recipe::parse(recipe.text()));
    CHECK((first.steps == second.steps && first.digest == second.digest && first.events == second.events));
  }
}

TEST_CASE("seeded schedules with kills and pauses" * unless_repeating()) {
  Campaign campaign;
  campaign.run_seeds(Family::mixed, 3000);
  campaign.print("mixed");
  campaign.check_events(0, kFirstTableEvent);
}

TEST_CASE("memory is used again under stalled processes" * unless_repeating()) {
  Campaign campaign;
  campaign.run_seeds(Family::reuse, 500);
  campaign.print("reuse");
  CHECK(campaign.total().saw(Event::used_reserve));
}

TEST_CASE("a starved client stays within the step bound" * unless_repeating()) {
  Campaign campaign;
  campaign.run_seeds(Family::starved, 100);
  campaign.print("starved");
  CHECK(campaign.total().saw(Event::helped));
}

TEST_CASE("a kill and an endless pause at every step" * unless_repeating()) {
  const std::tuple<Durability, bool, bool> kinds[] = {{Durability::memory, false, false},
                                                      {Durability::memory, false, true},
                                                      {Durability::async, true, false},
                                                      {Durability::sync, false, false},
                                                      {Durability::sync, true, false}};
  Campaign campaign;
  std::uint64_t seed = first_seed();
  for (std::uint64_t i = 0; i < std::size(kinds) * scale(); ++i) {
    const auto [durability, decides, lazy] = kinds[i % std::size(kinds)];
    campaign.run_with_every_fault(next_brief(seed, durability, decides, lazy));
  }
  campaign.print("every step");
  campaign.check_faults_struck(Activity::look);
}

TEST_CASE("each planted bug breaks the promise that its safeguard keeps" * unless_repeating()) {
  const Plant plants[] = {
      {shm::Bug::no_helping, Family::starved, Check::step_bound},
      {shm::Bug::no_settle, Family::reuse, Check::twice},
      {shm::Bug::no_floor_recheck, Family::reuse, Check::lost},
      {shm::Bug::no_ticket, Family::reuse, Check::lost},
      {shm::Bug::no_headroom, Family::mixed, Check::overrun},
      {shm::Bug::no_validation, Family::reuse, Check::replica},
      {shm::Bug::no_epoch_check, Family::mixed, Check::unbacked},
  };
  for (const Plant& plant : plants) check_caught(plant);
}

}  // namespace
}  // namespace unilog::sim
