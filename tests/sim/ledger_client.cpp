// A client of a Ledger, which has a replica.
#include "libclient/core/protocol/replica_driver.hpp"
#include "tests/sim/client.hpp"
#include "tests/sim/ledger_oracle.hpp"

namespace unilog::sim {
namespace {

class LedgerClient final : public Client {
 public:
  LedgerClient(World& world, Actor& me) : Client(world, me) {}

 private:
  void open() override { driver_.emplace(object_, replica_, proposer(), kTimeout); }

  void read() override {
    begin_read(Activity::read);
    if (driver_->if_current() == nullptr) driver_->refresh();
    world_.inspect([&] {
      world_.oracle.check(replica_);
      check_read(replica_.position());
    });
  }

  LedgerCall::Part draw_part(bool alone) {
    LedgerCall::Part part{Ledger::kAdd, ++world_.last_id};
    if (scenario_.plain) return part;
    if (alone && scenario_.decides && random_.one_in(2)) {
      part.method = Ledger::kDraw;
    } else if (random_.one_in(3)) {
      part.method = random_.one_in(8) ? Ledger::kReject : Ledger::kStamp;
    } else if (alone && random_.one_in(2)) {
      part.padding.resize(random_.below(scenario_.longest_padding));
      for (char& byte : part.padding) byte = static_cast<char>(random_.next());
    }
    return part;
  }

  Call& compose(bool respond) override {
    LedgerCall call;
    call.id = world_.last_id + 1;
    call.slot = proposer_->seat().slot;
    call.batch = !scenario_.plain && random_.one_in(4);
    bool stamped = false;
    for (std::uint32_t left = call.batch ? 2 + random_.below(3) : 1; left > 0; --left) {
      const Ledger::Method method = call.parts.emplace_back(draw_part(!call.batch)).method;
      stamped |= method == Ledger::kStamp || method == Ledger::kDraw;
    }
    Writer& out =
        request_.begin(call.batch ? detail::kBatch : std::uint8_t{call.parts.front().method}, stamped);
    for (const LedgerCall::Part& part : call.parts) {
      if (call.batch) out.write(part.method);
      const std::size_t frame = call.batch ? detail::open_frame(out) : 0;
      out.write(part.id);
      if (part.method == Ledger::kAdd) out.write(part.padding);
      if (call.batch) detail::close_frame(out, frame);
    }
    request_.finish(respond);
    request_.from_slot(call.slot);
    return static_cast<LedgerOracle&>(world_.oracle).invoke(std::move(call), request_);
  }

  std::string_view call() override { return driver_->call(request_); }
  std::string_view await(std::uint64_t position) override { return driver_->await(request_, position); }

  void check_answered() override {
    const auto& call = static_cast<const LedgerCall&>(*me_.call);
    world_.oracle.check(replica_);
    require(me_.tosses <= call.draws_ahead, Check::round_bound, "call ", call.id, " took ", me_.tosses,
            " rounds for ", call.draws_ahead, " outcomes");
    if (me_.was_paused && call.batch && me_.loaded_count >= call.count)
      world_.report.note(Event::batch_answered_by_checkpoint);
    if (me_.tosses > 0 && !world_.keeper_runs()) world_.report.note(Event::decided_without_keeper);
  }

  detail::Replica replica_{world_.oracle.type()};
  std::optional<detail::ReplicaDriver> driver_;
};

}  // namespace

void run_ledger_client(World& world, Actor& me) { LedgerClient(world, me).run(); }

}  // namespace unilog::sim
