// docs/internals/simulation.md says what is checked, and how to repeat a run or to soak.
#include <doctest/doctest.h>
#include <malloc.h>

#include <algorithm>
#include <cstdio>
#include <cstdlib>
#include <tuple>

#include "tests/sim/scenario.hpp"
#include "tests/support/skip.hpp"

namespace unilog::sim {
namespace {

#ifdef __SANITIZE_ADDRESS__
constexpr std::uint64_t kThinning = 16;  // only one run in so many
#else
constexpr std::uint64_t kThinning = 1;
#endif

// Each run takes and frees a few large buffers, which would otherwise be faulted in again every time.
[[maybe_unused]] const int kHeapKept = mallopt(M_TOP_PAD, 16 << 20);

std::uint64_t setting(const char* name, std::uint64_t otherwise) {
  const char* const text = std::getenv(name);
  if (text == nullptr) return otherwise;
  char* end = nullptr;
  const std::uint64_t value = std::strtoull(text, &end, 10);
  if (end == text || *end != '\0' || value == 0) FAIL(std::string(name), " must be a positive number");
  return value;
}

std::uint64_t first_seed() { return setting("UNILOG_SIM_SEED", 1); }
std::uint64_t scale() { return setting("UNILOG_SIM_SCALE", 1); }
const char* recipe_to_repeat() { return std::getenv("UNILOG_SIM_RUN"); }
test::SkipIf unless_repeating() { return {recipe_to_repeat() != nullptr, "UNILOG_SIM_RUN names one run"}; }
test::SkipIf if_repeating() { return {recipe_to_repeat() == nullptr, "it only repeats a run that failed"}; }

// Runs that must pass, and what they did between them.
class Campaign {
 public:
  Report run(const Recipe& recipe, bool trace = false) {
    Report report = simulate(recipe, trace);
    if (report.violation) {
      FAIL(report.violation->text, ", at step ", report.steps, "; repeat it with UNILOG_SIM_RUN='",
           recipe.text(), "'");
    }
    ++runs_;
    total_.steps += report.steps;
    total_.entries += report.entries;
    total_.longest_append = std::max(total_.longest_append, report.longest_append);
    add(total_.events, report.events);
    add(total_.kills, report.kills);
    add(total_.pauses, report.pauses);
    return report;
  }

  void run_seeds(Family family, std::uint64_t count) {
    for (std::uint64_t i = 0; i < count * scale() / kThinning; ++i) run({family, first_seed() + i});
  }

  const Report& total() const { return total_; }

  void print(const char* title) const {
    std::printf("%s, from seed %lu: %lu runs, %lu steps, %lu entries; the longest append took %lu steps\n",
                title, first_seed(), runs_, total_.steps, total_.entries, total_.longest_append);
    print_counts("events", kEventNames, total_.events);
    print_counts("kills", kActivityNames, total_.kills);
    print_counts("pauses", kActivityNames, total_.pauses);
  }

 private:
  template <class Counts>
  static void add(Counts& to, const Counts& more) {
    for (std::size_t i = 0; i < to.size(); ++i) to[i] += more[i];
  }

  template <class Names, class Counts>
  static void print_counts(const char* title, const Names& names, const Counts& counts) {
    if (counts == Counts{}) return;
    std::printf("  %s:", title);
    for (std::size_t i = 0; i < names.size(); ++i) {
      if (counts[i] > 0) std::printf(" %s=%lu", names[i], counts[i]);
    }
    std::puts("");
  }

  std::uint64_t runs_ = 0;
  Report total_;
};

template <class Names, class Counts>
void check_all_happened(const Names& names, const Counts& counts) {
  if (kThinning > 1) {
    SKIP("under a sanitizer there are too few runs to meet the rarest events");
    return;
  }
  for (std::size_t i = 0; i < names.size(); ++i)
    CHECK_MESSAGE(counts[i] > 0, std::string(names[i]), " never happened");
}

// The next short run of this kind that has in it everything that a fault should interrupt.
Recipe next_eventful(std::uint64_t& seed, Durability durability, bool decides, bool lazy) {
  for (const std::uint64_t last = seed + 100'000; seed < last;) {
    const Recipe recipe{Family::brief, seed++};
    if (const Scenario scenario(recipe);
        scenario.durability != durability || scenario.decides != decides || scenario.lazy != lazy)
      continue;
    const Report report = Campaign().run(recipe);
    const auto wanted = lazy ? std::vector{Event::helped,        Event::chained,   Event::backed_cells,
                                           Event::lacked_memory, Event::gave_back, Event::backed_again}
                             : std::vector{Event::wrapped, Event::helped,       Event::passed,
                                           Event::chained, Event::read_journal, Event::loaded_checkpoint};
    if (report.steps_with_faults < 2000 && (!decides || report.saw(Event::outcomes_differed)) &&
        std::ranges::all_of(wanted, [&](Event event) { return report.saw(event); }))
      return recipe;
  }
  throw std::runtime_error("no short run is eventful");
}

TEST_CASE("the run that UNILOG_SIM_RUN names" * if_repeating()) {
  Campaign campaign;
  campaign.run(Recipe::parse(recipe_to_repeat()), true);
}

TEST_CASE("a recipe repeats its run exactly" * unless_repeating()) {
  for (std::uint64_t i = 0; i < 20; ++i) {
    Recipe recipe{Family::mixed, first_seed() + i};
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
  check_all_happened(kEventNames, campaign.total().events);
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
    Recipe recipe = next_eventful(seed, durability, decides, lazy);
    const std::uint64_t steps = campaign.run(recipe).steps_with_faults;
    for (std::uint64_t step = 1; step <= steps; step += kThinning) {
      for (const Fault::Kind kind : {Fault::Kind::kill, Fault::Kind::pause}) {
        recipe.fault = {kind, step};
        campaign.run(recipe);
      }
    }
  }
  campaign.print("every step");
  check_all_happened(kActivityNames, campaign.total().kills);
  check_all_happened(kActivityNames, campaign.total().pauses);
}

TEST_CASE("each planted bug breaks the promise that its safeguard keeps" * unless_repeating()) {
  const struct {
    shm::Bug bug;
    Family family;
    Check check;
  } plants[] = {
      {shm::Bug::no_helping, Family::starved, Check::step_bound},
      {shm::Bug::no_settle, Family::reuse, Check::twice},
      {shm::Bug::no_floor_recheck, Family::reuse, Check::lost},
      {shm::Bug::no_ticket, Family::reuse, Check::lost},
      {shm::Bug::no_headroom, Family::mixed, Check::overrun},
      {shm::Bug::no_validation, Family::reuse, Check::replica},
      {shm::Bug::no_epoch_check, Family::mixed, Check::unbacked},
  };
  constexpr std::uint64_t kPatience = 5000;
  for (const auto& plant : plants) {
    Recipe recipe{plant.family, first_seed(), plant.bug};
    std::optional<Violation> found;
    while (!(found = simulate(recipe).violation) || found->check != plant.check) {
      if (++recipe.seed == first_seed() + kPatience) FAIL("no run up to '", recipe.text(), "' shows the bug");
    }
    std::printf("'%s': %s\n", recipe.text().c_str(), found->text.c_str());
    Campaign().run({recipe.family, recipe.seed});
  }
}

}  // namespace
}  // namespace unilog::sim
