// A module that brings libunilog into its host, and keeps a handle with static storage.
#include <unilog/counter.hpp>

namespace {

struct Visit {
  unilog::Counter counter{"c"};
  Visit() { counter.add(1); }
  ~Visit() { counter.add(100); }
};
const Visit kVisit;

}  // namespace
