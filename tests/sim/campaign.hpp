// Runs that must pass, and what they did between them. The environment says from which seed, and how many.
#pragma once

#include <functional>
#include <span>

#include "tests/sim/scenario.hpp"
#include "tests/support/skip.hpp"

namespace unilog::sim {

std::uint64_t first_seed();
std::uint64_t scale();
const char* recipe_to_repeat();
test::SkipIf unless_repeating();
test::SkipIf if_repeating();

class Campaign {
 public:
  Report run(const Recipe& recipe, bool trace = false);
  void run_seeds(Family family, std::uint64_t count);
  // Once as it is, and then with a kill and with a pause at each of its steps.
  void run_with_every_fault(Recipe recipe);

  const Report& total() const { return total_; }
  void print(const char* title) const;

  // Each of the events from `first` up to `end` has happened.
  void check_events(std::size_t first, std::size_t end) const;
  // A kill and a pause have struck in every activity but one.
  void check_faults_struck(Activity except) const;

 private:
  std::uint64_t runs_ = 0;
  Report total_;
};

// The next run from `seed` on whose scenario is `suitable`, and whose report is `eventful`.
Recipe next_eventful(Family family, std::uint64_t& seed, const std::function<bool(const Scenario&)>& suitable,
                     const std::function<bool(const Report&)>& eventful);

struct Plant {
  shm::Bug bug;
  Family family;
  Check check;
};

// Some seed must fail that check with the bug, and pass without it.
void check_caught(const Plant& plant);

}  // namespace unilog::sim
