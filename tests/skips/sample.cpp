// Cases that end in each way, for skips_test.py.
#include <sys/wait.h>
#include <unistd.h>

#include "tests/support/skip.hpp"

TEST_SUITE("mixed") {
  TEST_CASE("passes") { CHECK(getpid() > 0); }

  TEST_CASE("leaves") {
    const char* const what = "luck";
    SKIP("it lacks ", what, ", ", 2, " times");
  }

  TEST_CASE("leaves in a child") {
    if (fork() == 0) {
      SKIP("the child cannot");
      _exit(0);
    }
    CHECK(wait(nullptr) > 0);
  }

  TEST_CASE("is decorated" * doctest::skip()) { FAIL("it ran"); }
}

TEST_SUITE("declared") {
  TEST_CASE("is left out" * unilog::test::SkipIf(true, "it only repeats a run that failed")) {
    FAIL("it ran");
  }
}

TEST_SUITE("failing") {
  TEST_CASE("fails and leaves") {
    FAIL_CHECK("as planned");
    SKIP("too late");
  }
}
