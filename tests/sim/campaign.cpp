#include "tests/sim/campaign.hpp"

#include <doctest/doctest.h>
#include <malloc.h>

#include <algorithm>
#include <cstdio>
#include <cstdlib>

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

template <class Counts>
void add(Counts& to, const Counts& more) {
  for (std::size_t i = 0; i < to.size(); ++i) to[i] += more[i];
}

template <class Names, class Counts>
void print_counts(const char* title, const Names& names, const Counts& counts) {
  if (counts == Counts{}) return;
  std::printf("  %s:", title);
  for (std::size_t i = 0; i < names.size(); ++i) {
    if (counts[i] > 0) std::printf(" %s=%lu", names[i], counts[i]);
  }
  std::puts("");
}

bool enough_runs() {
  if (kThinning > 1) SKIP("under a sanitizer there are too few runs to meet the rarest events");
  return kThinning == 1;
}

}  // namespace

std::uint64_t first_seed() { return setting("UNILOG_SIM_SEED", 1); }
std::uint64_t scale() { return setting("UNILOG_SIM_SCALE", 1); }
const char* recipe_to_repeat() { return std::getenv("UNILOG_SIM_RUN"); }
test::SkipIf unless_repeating() { return {recipe_to_repeat() != nullptr, "UNILOG_SIM_RUN names one run"}; }
test::SkipIf if_repeating() { return {recipe_to_repeat() == nullptr, "it only repeats a run that failed"}; }

Report Campaign::run(const Recipe& recipe, bool trace) {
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

void Campaign::run_seeds(Family family, std::uint64_t count) {
  for (std::uint64_t i = 0; i < count * scale() / kThinning; ++i) run({family, first_seed() + i});
}

void Campaign::run_with_every_fault(Recipe recipe) {
  const std::uint64_t steps = run(recipe).steps_with_faults;
  for (std::uint64_t step = 1; step <= steps; step += kThinning) {
    for (const Fault::Kind kind : {Fault::Kind::kill, Fault::Kind::pause}) {
      recipe.fault = {kind, step};
      run(recipe);
    }
  }
}

void Campaign::print(const char* title) const {
  std::printf("%s, from seed %lu: %lu runs, %lu steps, %lu entries; the longest append took %lu steps\n",
              title, first_seed(), runs_, total_.steps, total_.entries, total_.longest_append);
  print_counts("events", kEventNames, total_.events);
  print_counts("kills", kActivityNames, total_.kills);
  print_counts("pauses", kActivityNames, total_.pauses);
}

void Campaign::check_events(std::size_t first, std::size_t end) const {
  if (!enough_runs()) return;
  for (std::size_t i = first; i < end; ++i)
    CHECK_MESSAGE(total_.events[i] > 0, std::string(kEventNames[i]), " never happened");
}

void Campaign::check_faults_struck(Activity except) const {
  if (!enough_runs()) return;
  for (std::size_t i = 0; i < kActivityNames.size(); ++i) {
    if (i == static_cast<std::size_t>(except)) continue;
    CHECK_MESSAGE(total_.kills[i] > 0, "nobody was killed in ", std::string(kActivityNames[i]));
    CHECK_MESSAGE(total_.pauses[i] > 0, "nobody was paused in ", std::string(kActivityNames[i]));
  }
}

Recipe next_eventful(Family family, std::uint64_t& seed, const std::function<bool(const Scenario&)>& suitable,
                     const std::function<bool(const Report&)>& eventful) {
  for (const std::uint64_t last = seed + 100'000; seed < last;) {
    const Recipe recipe{family, seed++};
    if (suitable(Scenario(recipe)) && eventful(Campaign().run(recipe))) return recipe;
  }
  throw std::runtime_error("no short run is eventful");
}

void check_caught(const Plant& plant) {
  constexpr std::uint64_t kPatience = 5000;
  Recipe recipe{plant.family, first_seed(), plant.bug};
  std::optional<Violation> found;
  while (!(found = simulate(recipe).violation) || found->check != plant.check) {
    if (++recipe.seed == first_seed() + kPatience) FAIL("no run up to '", recipe.text(), "' shows the bug");
  }
  std::printf("'%s': %s\n", recipe.text().c_str(), found->text.c_str());
  Campaign().run({recipe.family, recipe.seed});
}

}  // namespace unilog::sim
