#define DOCTEST_CONFIG_IMPLEMENT
#include <doctest/doctest.h>

#include "tests/support/skip.hpp"

int main(int argc, char** argv) { return unilog::test::run_cases(argc, argv); }
