#include "tests/sim/ledger_oracle.hpp"

#include "shm_layout/slots.hpp"

namespace unilog::sim {

// Replay may take a shorter way for a type that has no decided method.
const detail::Type& LedgerOracle::type() const {
  static const detail::Type without_draw = [] {
    detail::Type type = detail::erased<Ledger>();
    type.methods.pop_back();
    type.description.methods.pop_back();
    return type;
  }();
  return decides_ ? detail::erased<Ledger>() : without_draw;
}

LedgerCall& LedgerOracle::invoke(LedgerCall call, const detail::Request& request) {
  expect(invoked_.emplace_back(std::move(call)), request);
  return invoked_.back();
}

bool LedgerOracle::agrees_with(const detail::Replica& replica) const {
  return *static_cast<const Ledger*>(replica.state()) == states_[replica.position()];
}

void LedgerOracle::accept(const detail::Entry& entry) {
  if (entry.header.method == detail::kOutcome) {
    accept_outcome(entry);
  } else {
    accept_call(entry);
  }
  for (; !waiting_.empty() && (!waiting_.front()->draws() || waiting_.front()->outcome);
       waiting_.pop_front()) {
    apply(*waiting_.front());
  }
  states_.push_back(ledger_);
}

void LedgerOracle::accept_call(const detail::Entry& entry) {
  auto& call = static_cast<LedgerCall&>(place(entry));
  if (entry.stamped()) call.stamp = entry.stamp;
  if (call.draws()) draws_[tail()] = &call;
  waiting_.push_back(&call);
  for (const LedgerCall* waiting : waiting_) call.draws_ahead += waiting->draws() ? 1 : 0;
}

void LedgerOracle::accept_outcome(const detail::Entry& entry) {
  Reader in(entry.arguments);
  const auto found = draws_.find(in.read<std::uint64_t>());
  require(found != draws_.end(), Check::phantom, "entry ", tail(), " is the outcome of no call");
  LedgerCall& call = *found->second;
  const auto outcome =
      detail::decode<Decision<std::uint64_t, Ledger::Draw>>(detail::returned_value(in.rest()));
  if (call.outcome) {
    if (outcome.response != call.outcome->response) report_.note(Event::outcomes_differed);
    return;
  }
  require(&call == waiting_.front(), Check::replica, "call ", call.id, " was decided out of turn");
  call.outcome = outcome;
  if (entry.header.slot != call.slot && entry.header.slot != shm::daemon_slot(log_))
    report_.note(Event::decided_for_another);
}

void LedgerOracle::apply(const LedgerCall::Part& part, Context& context, Writer& out) {
  if (part.method == Ledger::kReject) {
    ledger_.fold(part.id);
    out.write(detail::kThrew);
    return out.raw(Ledger::kRejection);
  }
  out.write(detail::kReturned);
  if (part.method == Ledger::kAdd) return out.write(ledger_.add(part.id, part.padding));
  out.write(ledger_.stamp(context, part.id));
}

void LedgerOracle::apply(LedgerCall& call) {
  if (call.stamp) {
    const Time stamped{Nanos{call.stamp->time}};
    if (stamped < now_) report_.note(Event::stamp_was_behind);
    now_ = std::max(now_, stamped);
  }
  Context context(now_, call.stamp ? call.stamp->seed : 0);
  Writer out;
  if (call.draws()) {
    const Ledger::Draw& draw = call.outcome->update;
    require(draw.met == ledger_.chain && draw.time == now_, Check::replica, "call ", call.id,
            " was decided on another state than it meets");
    ledger_.keep(draw);
    out.write(std::pair{detail::kReturned, call.id ^ draw.choice});
  } else if (call.batch) {
    out.write(detail::kReturned);
    for (const LedgerCall::Part& part : call.parts) {
      const std::size_t frame = detail::open_frame(out);
      apply(part, context, out);
      detail::close_frame(out, frame);
    }
  } else {
    apply(call.parts.front(), context, out);
  }
  call.effective = tail() + 1;
  call.response = out.bytes();
  call.count = ledger_.count;
}

}  // namespace unilog::sim
