// The calls that `unilog stress` makes. To add a type, give it a row in workload.cpp; the checker needs a
// model of the same name as the type.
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
    life,    // in milliseconds; a history leaves it out
    key,
    value,     // sent with a filling that depends on its number, and recorded without
    bulk,      // the same, with a filling of many kilobytes
    span,      // a delay or a lease in milliseconds, which a history has in nanoseconds
    message,   // a value that may be a payload
    delivery,  // one attempt at a message
    garbled,   // a response that no call can have caused
  };
  Kind kind = none;
  std::uint32_t number = 0;

  bool filled() const { return kind == value || kind == bulk || kind == message; }
  static Atom delivery_of(Atom job, std::uint32_t attempt);
  std::uint32_t attempt() const;  // of a delivery
  // As a history shows it: "k3", "v1207", "b88", "5", "m12", "m12#2".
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
  std::vector<Atom> held;  // the deliveries that it has not answered
};

// The handles that take turns to read out the final state: a new replica, a remote handle, and one that reads
// the shared copy if the type has one.
inline constexpr std::uint32_t kReaders = 3;

inline constexpr std::uint64_t kPayloadBudget = 4 << 20;

struct Workload {
  std::string name;
  std::string type;
  Step (*next)(Situation& now);
  // The calls that read out the final state, until it returns none.
  std::optional<Step> (*read_out)(Situation& now);
  std::uint64_t log_size = 1 << 20;  // unless the user chooses
  std::uint32_t keys = 0;            // that `clear` may remove, numbered from 0
  bool forgets = false;              // the object has a byte limit, and keys expire
  bool has_payloads = false;
};

// Those for which this build has the type.
const std::vector<Workload>& workloads();

}  // namespace unilog::stress
