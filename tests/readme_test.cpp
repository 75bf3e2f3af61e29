#include <doctest/doctest.h>

#include "tests/support/sandbox.hpp"

using namespace unilog::test;

TEST_CASE("the README's example is the one that is built, and it works") {
  CHECK(contains(read_file(UNILOG_SOURCE_DIR "/README.md"),
                 read_file(UNILOG_SOURCE_DIR "/examples/tickets.cpp")));
  const Sandbox box;
  CHECK(run({UNILOG_BUILD_DIR "/tests/tickets"}).out == "ticket 1 is ada's\n");
  CHECK(run({UNILOG_BUILD_DIR "/tests/tickets"}).out == "ticket 2 is ada's\n");
}
