// The calls that `unilog stress` makes. To add a type, give it a row in workload.cpp; the checker needs a
// model of the same name.
#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <random>
#include <string>
#include <vector>

namespace unilog::stress {

class Random {
 public:
  explicit Random(std::uint64_t seed) : engine_(seed) {}
  std::uint64_t next() { return engine_(); }
  std::uint32_t below(std::uint64_t limit) { return static_cast<std::uint32_t>(next() % limit); }

 private:
  std::mt19937_64 engine_;
};

// An argument or a response, small enough to record at full speed.
struct Atom {
  enum Kind : std::uint8_t {
    none,
    truth,
    integer,
    digits,  // an integer as text
    key,
    value,    // sent with a filling that depends on its number, and recorded without
    garbled,  // a response that no call can have caused
  };
  Kind kind = none;
  std::uint32_t number = 0;

  // As a history shows it: "k3", "v1207", "5".
  std::string text() const;
};

struct Step {
  const char* method = nullptr;  // a literal, so it means the same in every fork
  std::array<Atom, 3> arguments{};
};

// What a workload may base its next call on.
struct Situation {
  Random& random;
  std::uint32_t index;  // of the call, in this process
  Atom fresh;           // a value that no other call has
  Step last;
  Atom last_response;
};

struct Workload {
  std::string type;
  Step (*next)(Situation& now);
  // The calls that read out the final state, until it returns none. A new replica makes the even ones, and
  // the keeper answers the odd ones.
  std::optional<Step> (*read_out)(Situation& now);
};

// Those for which this build has the type.
const std::vector<Workload>& workloads();

}  // namespace unilog::stress
