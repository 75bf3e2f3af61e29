// The truth about a Ledger.
#pragma once

#include <deque>

#include "tests/sim/ledger.hpp"
#include "tests/sim/oracle.hpp"

namespace unilog::sim {

struct LedgerCall : Call {
  struct Part {
    Ledger::Method method;
    std::uint64_t id;
    std::string padding;
  };

  std::vector<Part> parts;  // one, unless it is a batch
  bool batch = false;

  // Known once it is in the log.
  std::optional<detail::Stamp> stamp;
  std::uint64_t draws_ahead = 0;  // that were without an outcome then, itself included
  std::optional<Decision<std::uint64_t, Ledger::Draw>> outcome;

  std::uint64_t count = 0;  // the Ledger's, after it has taken effect

  bool draws() const { return parts.front().method == Ledger::kDraw; }
};

class LedgerOracle final : public Oracle {
 public:
  LedgerOracle(const shm::Log& log, Report& report, bool decides) : Oracle(log, report), decides_(decides) {}

  const detail::Type& type() const override;
  std::uint64_t digest() const override { return ledger_.chain; }
  bool undecided() const override { return !waiting_.empty(); }

  LedgerCall& invoke(LedgerCall call, const detail::Request& request);

 private:
  void accept(const detail::Entry& entry) override;
  bool agrees_with(const detail::Replica& replica) const override;
  void accept_call(const detail::Entry& entry);
  void accept_outcome(const detail::Entry& entry);
  void apply(LedgerCall& call);
  void apply(const LedgerCall::Part& part, Context& context, Writer& out);

  const bool decides_;
  std::deque<LedgerCall> invoked_;
  std::map<std::uint64_t, LedgerCall*> draws_;  // by position
  std::deque<LedgerCall*> waiting_;
  Ledger ledger_;
  Time now_{};
  std::vector<Ledger> states_{Ledger{}};  // after so many entries
};

}  // namespace unilog::sim
