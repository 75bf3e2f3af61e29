// What most sources of a suite include. It is compiled once for each program that has many of them.
#include <doctest/doctest.h>

#include <filesystem>
#include <fstream>
#include <random>
#include <thread>
#include <unilog/counter.hpp>
#include <unilog/kv.hpp>

#include "tests/support/sandbox.hpp"
