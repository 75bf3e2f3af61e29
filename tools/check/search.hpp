// The general algorithm, for any model: a depth-first search for an order (Wing and Gong), which places calls
// as late as it can and remembers the configurations that it has left (Lowe).
#pragma once

#include <functional>
#include <memory>

#include "tools/check/part.hpp"

namespace unilog::check {

// A 128-bit hash of a set, kept up to date by toggling members. Two configurations that collided could turn
// "linearizable" into "not linearizable", never the reverse.
struct Fingerprint {
  std::uint64_t low = 0;
  std::uint64_t high = 0;

  void toggle(std::uint64_t place, std::uint64_t content);
  bool operator==(const Fingerprint&) const = default;
};

using Index = std::uint32_t;  // of a call in its Part
using Key = std::uint32_t;

constexpr Key kEveryKey = ~Key{0};      // of a read of the whole object
constexpr Key kAnyKey = kEveryKey - 1;  // of a call of unknown outcome that changes one key of its choice

// What the search may assume of a call.
struct Traits {
  Index twin;               // calls with the same number differ in nothing but their times
  Key key = 0;              // calls on different keys commute
  bool reads_only = false;  // wherever it gives its response, it changes nothing
  bool overwrites = false;  // neither its response nor its effect depends on the state of its key
};

// A sequential object in its initial state, built for the calls of one Part.
class Machine {
 public:
  virtual ~Machine() = default;

  virtual Traits traits(Index call) const = 0;

  // Runs the call on `key` if that gives the recorded response. It may also refuse a call that leads to a
  // certain dead end, or one of unknown outcome that would change nothing.
  virtual bool apply(Index call, Key key) = 0;

  // Reverts the latest apply() that succeeded.
  virtual void undo(Index call) = 0;

  virtual Fingerprint state() const = 0;

  // What a kAnyKey call can choose from.
  virtual std::vector<Key> present_keys() const { return {}; }

  // How far the state is from one in which a refused call succeeds. Only steers the search.
  virtual std::uint64_t distance(Index /*call*/) const { return 1; }
};

using MachineFactory = std::function<std::unique_ptr<Machine>(const Part&)>;

Verdict search(const Part& part, const MachineFactory& make_machine, const Budget& budget);

// A failure comes with a witness, made as small as sound steps allow.
Finding search_and_explain(const Part& part, const MachineFactory& make_machine, const Budget& budget);

}  // namespace unilog::check
