// Leaves a test case that cannot run on this machine.
#pragma once

#include <doctest/doctest.h>

#define SKIP(...)                      \
  do {                                 \
    MESSAGE("skipped: ", __VA_ARGS__); \
  } while (false)
