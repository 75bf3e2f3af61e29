// Decides whether a history is linearizable: whether each call can be given one instant between its start and
// its end, so that the sequential object, called in that order, gives the recorded responses.
#pragma once

#include <stdexcept>
#include <string>
#include <vector>

#include "tools/check/history.hpp"

namespace unilog::check {

enum class Verdict { kLinearizable, kNotLinearizable, kTimedOut };

struct [[nodiscard]] Report {
  Verdict verdict;
  std::string explanation;    // lines for a person; empty when linearizable
  std::vector<Call> witness;  // when not linearizable, the smallest part found that cannot be ordered
};

// The calls may come in any order. Throws std::invalid_argument for an unknown model, or a call that the
// model does not have.
Report check(const std::string& model, const std::vector<Call>& calls, double time_limit_seconds);

// All of `unilog check`: prints the verdict and returns the exit status. The path "-" is standard input.
int run(const std::string& model, const std::string& path, double time_limit_seconds);

}  // namespace unilog::check
