// Containers in which each value is put at most once can be decided without a search for an order, from the
// windows of time in which each value went in and came out.
#pragma once

#include "tools/check/part.hpp"

namespace unilog::check {

enum class Discipline { kFirstInFirstOut, kLastInFirstOut, kAnyOrder };

struct Window {
  Time start, end;
};

// The value is certainly inside after in.end and before out.start.
struct Lifetime {
  Window in;
  Window out{kNever, kNever};
};

struct Lifetimes {
  std::vector<Lifetime> taken;    // values that a response shows coming out
  std::vector<Window> leftovers;  // when the other values went in
  std::vector<Window> empties;    // calls that found nothing inside
  std::vector<Time> blind_takes;  // the starts, sorted, of removals of unknown outcome
};

// Declines a history that puts a value twice, or has calls other than putting, taking and finding nothing.
std::optional<Finding> check_lifetimes(const Part& history, Discipline discipline, const Budget& budget);

Verdict decide_stack(const Lifetimes& lifetimes, const Budget& budget);

}  // namespace unilog::check
