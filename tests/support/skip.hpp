// Marks a test case that cannot run here, so that it counts as skipped and not as passed.
//
// In CI a skip fails the run unless scripts/skip_rules.py knows its reason, and agrees with it.
#pragma once

#include <doctest/doctest.h>

#include <sstream>
#include <string>

// The arguments make up the reason. It does not leave the case: return after it. A forked child may use it
// too.
#define SKIP(...) ::unilog::test::skip_case(::unilog::test::streamed(__VA_ARGS__))

namespace unilog::test {

template <class... Parts>
std::string streamed(const Parts&... parts) {
  std::ostringstream text;
  (text << ... << parts);
  return text.str();
}

void skip_case(const std::string& reason);

// doctest's `skip` decorator, with a reason:  TEST_CASE("name" * SkipIf(condition, "why"))
class SkipIf {
 public:
  SkipIf(bool condition, const char* reason) : condition_(condition), reason_(reason) {}

  void fill(doctest::TestCaseData& test) const {
    test.m_skip = condition_;
    if (condition_) test.m_description = reason_;
  }

 private:
  bool condition_;
  const char* reason_;
};

// Runs the cases that the arguments choose, and prints the lines that scripts/suites.py reads. The status is
// 77 if all of them were skipped.
int run_cases(int argc, char** argv);

}  // namespace unilog::test
