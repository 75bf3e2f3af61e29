// Knows the truth. It sees each position in the step that decides it, and applies the call to a plain Ledger,
// with none of the replay code. A call must take effect after it begins and before it returns, and get that
// Ledger's response: so the order of the log is a linearization. Every function may throw Violation.
#pragma once

#include <deque>
#include <map>

#include "libclient/core/os/text.hpp"
#include "libclient/core/replay/replica.hpp"
#include "tests/sim/ledger.hpp"
#include "tests/sim/scenario.hpp"

namespace unilog::sim {

using detail::cat;

template <class... Parts>
void require(bool holds, Check check, const Parts&... parts) {
  if (!holds) throw Violation{check, cat(parts...)};
}

struct Call {
  struct Part {
    Ledger::Method method;
    std::uint64_t id;
    std::string padding;
  };

  std::vector<Part> parts;  // one, unless it is a batch
  bool batch = false;
  std::uint32_t slot = 0;
  bool refused = false;
  bool orphaned = false;  // its caller is dead

  // Known once it is in the log.
  std::optional<std::uint64_t> position;
  std::optional<detail::Stamp> stamp;
  std::uint64_t draws_ahead = 0;  // that were without an outcome then, itself included
  std::optional<Decision<std::uint64_t, Ledger::Draw>> outcome;

  // Known once it has taken effect.
  std::optional<std::uint64_t> effective;  // the length of the log then
  std::string response;
  std::uint64_t count = 0;  // the Ledger's, afterwards

  std::uint64_t id() const { return parts.front().id; }
  bool draws() const { return parts.front().method == Ledger::kDraw; }
};

class Oracle {
 public:
  Oracle(const shm::Log& log, Report& report) : log_(log), report_(report), reader_(log) {}

  std::uint64_t tail() const { return states_.size() - 1; }
  const Ledger& state() const { return states_.back(); }
  bool undecided() const { return !waiting_.empty(); }

  // Takes in the next position, if it has been decided, and says what it holds.
  std::optional<detail::Entry> advance();

  // The finished request stands for the call.
  Call& invoke(Call call, const detail::Request& request);

  // What the caller was told.
  static void placed(const Call& call, std::optional<std::uint64_t> position = std::nullopt);
  static void answered(const Call& call, std::string_view response);
  static void refused(Call& call);

  void check(const detail::Replica& replica) const;
  // The slot's holder could be refused room now.
  bool scarce(std::uint32_t slot, bool chained) const;
  // With every client gone and everything reclaimed.
  void check_no_leak() const;

 private:
  void accept_call(const detail::Entry& entry);
  void accept_outcome(const detail::Entry& entry);
  void apply(Call& call);
  void apply(const Call::Part& part, Context& context, Writer& out);

  const shm::Log& log_;
  Report& report_;
  shm::Reader reader_;
  std::map<std::string, Call, std::less<>> calls_;  // by their arguments, which hold a unique id
  std::map<std::uint64_t, Call*> draws_;            // by position
  std::deque<Call*> waiting_;
  Ledger ledger_;
  Time now_{};
  std::vector<Ledger> states_{Ledger{}};  // after so many entries
};

}  // namespace unilog::sim
