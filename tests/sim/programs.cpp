#include "daemon/keeper/keeper.hpp"
#include "libclient/core/protocol/replica_driver.hpp"
#include "tests/sim/world.hpp"

namespace unilog::sim {
namespace {

using namespace std::chrono_literals;

constexpr Nanos kTimeout = 300ms;
constexpr const char* kTaskKilled = "the checkpoint's process was killed";

// From docs/internals/protocol.md. Around the append, `try_place` loads the status twice and notifies two
// events.
std::uint64_t step_bound(const shm::Geometry& geometry, std::uint64_t further_chunks) {
  const std::uint64_t pool = geometry.chunks - geometry.slots;
  return 13 * geometry.slots + 3 * pool + 721 + further_chunks * (3 * pool + 15) + 6;
}

// Replay may take a shorter way for a type that has no decided method.
const detail::Type& ledger_type(const Scenario& scenario) {
  static const detail::Type without_draw = [] {
    detail::Type type = detail::erased<Ledger>();
    type.methods.pop_back();
    type.description.methods.pop_back();
    return type;
  }();
  return scenario.decides ? detail::erased<Ledger>() : without_draw;
}

class ClientProgram {
 public:
  ClientProgram(World& world, Actor& me)
      : world_(world),
        me_(me),
        scenario_(world.scenario),
        random_(world.random),
        object_(world.object(me.role == Role::writer)) {}

  void run() {
    if (me_.role == Role::writer && !attach()) return;
    client_.emplace(object_, replica_, proposer_ ? &*proposer_ : nullptr, kTimeout);
    for (std::uint32_t i = 0; i < scenario_.calls || (!me_.starved && world_.someone_starves()); ++i) {
      if (!proposer_) world_.scheduler.sleep(scenario_.tick * random_.below(200));
      if (!proposer_ || (!scenario_.plain && random_.one_in(5))) {
        read();
      } else {
        write();
      }
    }
    me_.activity = Activity::leave;
    if (proposer_) shm::vacate(object_.log, proposer_->seat());
    world_.scheduler.step();  // the lock outlasts the slot
  }

 private:
  bool sync() const { return scenario_.durability == Durability::sync; }

  bool attach() {
    World::Locks locks(world_, me_);
    const auto seat = shm::claim_client_slot(object_.log, locks);
    if (!seat) return false;
    me_.slot = seat->slot;
    world_.trace(me_, "takes slot ", seat->slot);
    proposer_.emplace(object_, *seat, random_.next(),
                      scenario_.fast_attempts.value_or(random_.among({0U, 1U, 2U, 4U})));
    return true;
  }

  void check_committed(std::uint64_t entries) const {
    require(!sync() || entries <= world_.disk.synced_entries(), Check::uncommitted, "a call rests on ",
            entries, " entries, and the disk has ", world_.disk.synced_entries());
  }

  void read() {
    me_.activity = Activity::read;
    std::uint64_t complete = 0;
    world_.inspect([&] { complete = sync() ? world_.shown : world_.oracle.tail(); });
    if (client_->if_current() == nullptr) client_->refresh();
    world_.inspect([&] {
      world_.trace(me_, "reads ", replica_.position(), " entries");
      world_.oracle.check(replica_);
      require(replica_.position() >= complete, Check::real_time, "a read saw ", replica_.position(), " of ",
              complete, " entries");
      show(replica_.position());
    });
  }

  // A caller now knows of so many entries.
  void show(std::uint64_t entries) {
    check_committed(entries);
    world_.shown = std::max(world_.shown, entries);
  }

  Call::Part draw_part(bool alone) {
    Call::Part part{Ledger::kAdd, ++world_.last_id};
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

  Call& compose(bool respond) {
    Call call{.batch = !scenario_.plain && random_.one_in(4), .slot = proposer_->seat().slot};
    bool stamped = false;
    for (std::uint32_t left = call.batch ? 2 + random_.below(3) : 1; left > 0; --left) {
      const Ledger::Method method = call.parts.emplace_back(draw_part(!call.batch)).method;
      stamped |= method == Ledger::kStamp || method == Ledger::kDraw;
    }
    Writer& out =
        request_.begin(call.batch ? detail::kBatch : std::uint8_t{call.parts.front().method}, stamped);
    for (const Call::Part& part : call.parts) {
      if (call.batch) out.write(part.method);
      const std::size_t frame = call.batch ? detail::open_frame(out) : 0;
      out.write(part.id);
      if (part.method == Ledger::kAdd) out.write(part.padding);
      if (call.batch) detail::close_frame(out, frame);
    }
    request_.finish(respond);
    request_.from_slot(call.slot);
    return world_.oracle.invoke(std::move(call), request_);
  }

  void write() {
    world_.scheduler.leave_if_over();
    me_.activity = Activity::write;
    const bool respond = scenario_.decides || (!scenario_.plain && !random_.one_in(3));
    const bool wait = !me_.starved && !random_.one_in(4);
    Call& call = compose(respond);
    const std::size_t capacity = scenario_.geometry.chunk_bytes - shm::kLinkBytes;
    me_.call = &call;
    me_.chained = request_.bytes().size() > capacity;
    me_.was_paused = false;
    me_.tosses = me_.loaded_count = 0;
    me_.saw_scarcity = me_.saw_lag = {};
    began_ = world_.scheduler.now();
    world_.trace(me_, "begins call ", call.id());
    try {
      if (wait && respond) {
        answered(client_->call(request_));
      } else if (!respond && !me_.starved && (wait || random_.one_in(2))) {
        posted(detail::post(object_, *proposer_, request_, wait, kTimeout));
      } else if (const auto position =
                     place_within_bound(me_.chained ? request_.bytes().size() / capacity + 1 : 0)) {
        if (respond) answered(client_->await(request_, *position));
      }
    } catch (const Error& error) {
      failed(error);
    }
    me_.call = nullptr;
    if (call.refused && !wait) world_.scheduler.sleep(scenario_.keeper_nap / 2);
  }

  std::optional<std::uint64_t> place_within_bound(std::uint64_t further_chunks) {
    const std::uint64_t before = me_.accesses;
    me_.access_limit = before + step_bound(scenario_.geometry, further_chunks);
    const auto position = proposer_->try_place(request_);
    me_.access_limit = UINT64_MAX;
    world_.inspect([&] {
      if (further_chunks == 0)
        world_.report.longest_append = std::max(world_.report.longest_append, me_.accesses - before);
      if (!position) return refused(began_);
      Oracle::placed(*me_.call, position);
    });
    return position;
  }

  void refused(Nanos not_before) {
    world_.trace(me_, "is refused");
    Oracle::refused(*me_.call);
    require(me_.saw_scarcity >= not_before, Check::needless_error, "call ", me_.call->id(),
            " was refused while there was room");
    world_.report.note(Event::refused);
  }

  void posted(bool placed) {
    world_.inspect([&] {
      if (!placed) return refused(began_);
      Oracle::placed(*me_.call);
      show(*me_.call->position + 1);
    });
  }

  void answered(std::string_view response) {
    world_.inspect([&] {
      const Call& call = *me_.call;
      world_.trace(me_, "has its response");
      Oracle::answered(call, response);
      world_.oracle.check(replica_);
      show(*call.effective);
      require(me_.tosses <= call.draws_ahead, Check::round_bound, "call ", call.id(), " took ", me_.tosses,
              " rounds for ", call.draws_ahead, " outcomes");
      Report& report = world_.report;
      if (me_.was_paused) report.note(Event::paused_call_answered);
      if (me_.was_paused && call.batch && me_.loaded_count >= call.count)
        report.note(Event::batch_answered_by_checkpoint);
      if (me_.tosses > 0 && !world_.keeper_runs()) report.note(Event::decided_without_keeper);
      if (sync()) report.note(Event::sync_call_answered);
    });
  }

  // A wait may fail only if what it waited for was still missing when its time was up.
  void failed(const Error& error) {
    world_.inspect([&] {
      const Nanos deadline = began_ + kTimeout;
      if (error.code() == Errc::log_full) return refused(deadline);
      require(error.code() == Errc::outcome_unknown, Check::error, error.what());
      world_.trace(me_, "fails: ", error.what());
      Oracle::placed(*me_.call);
      const std::string_view text = error.what();
      const bool no_room =
          me_.tosses > 0 && me_.saw_scarcity >= deadline && text.find("is full") != text.npos;
      const bool no_disk = sync() && me_.saw_lag >= deadline && text.find("in time") != text.npos;
      require(no_room || no_disk, Check::needless_error, text);
    });
  }

  World& world_;
  Actor& me_;
  const Scenario& scenario_;
  Random& random_;
  const detail::ObjectLog object_;
  detail::Replica replica_{ledger_type(scenario_)};
  std::optional<detail::Proposer> proposer_;
  std::optional<detail::ReplicaDriver> client_;
  detail::Request request_;
  Nanos began_{};
};

// In place of a fork: the task sees the state at once, and another process makes its changes step by step.
class Task final : public daemon::Background {
 public:
  explicit Task(World& world) : world_(world) {}

  void start(const std::function<void()>& task) override {
    const auto program = [changes = world_.disk.record(task)](World& world, Actor& /*me*/) {
      for (const auto& change : changes) {
        world.scheduler.step();
        change();
      }
      world.scheduler.step();
    };
    child_ = world_.spawn({.role = Role::task, .activity = Activity::checkpoint}, {}, program).process;
  }

  bool finished() override {
    world_.scheduler.step();
    if (child_->state == Process::State::dead) throw Error(Errc::system, kTaskKilled);
    return child_->gone();
  }

  void cancel() override {
    if (child_ != nullptr) world_.scheduler.kill(*child_);
  }

 private:
  World& world_;
  Process* child_ = nullptr;
};

}  // namespace

void run_client(World& world, Actor& me) { ClientProgram(world, me).run(); }

void run_keeper(World& world, Actor& me) {
  const Scenario& scenario = world.scenario;
  const detail::ObjectLog object = world.object(true);
  const detail::Manifest manifest{
      .log_size = scenario.log_size, .durability = scenario.durability, .retain = scenario.retain};
  shm::Header& header = object.log.header();
  World::Locks locks(world, me);
  Task task(world);

  me.activity = Activity::recover;
  detail::Replica replica(ledger_type(scenario));
  const daemon::Recovery recovery = daemon::recover(object.history, replica);
  if (recovery.end.torn_bytes > 0) world.report.note(Event::torn_journal);
  daemon::Keeper keeper(object, manifest, replica, recovery, locks, task);
  keeper.drain();

  for (;;) {
    const World::Phase phase = world.phase;
    const bool tidying = phase != World::Phase::work;
    me.activity = Activity::reap;
    if (tidying || world.random.one_in(6)) keeper.reap();

    me.activity = Activity::keep;
    const bool eager = scenario.durability == Durability::sync || world.random.one_in(2);
    const std::uint32_t bell = eager ? header.doorbell.arm() : header.doorbell.peek();
    if (tidying || world.random.one_in(scenario.checkpoint_odds)) keeper.request_checkpoint();
    const bool more = keeper.step(daemon::Keeper::Clock::now());

    bool tidy = false;
    world.inspect([&] {
      world.oracle.check(replica);
      const std::string& error = keeper.storage_error();
      require(error.empty() || error == kTaskKilled, Check::error, error);
      tidy = header.floor.load() == world.oracle.tail() && !world.oracle.undecided();
    });
    if (tidy && phase == World::Phase::close) return keeper.close();
    if (tidy && phase == World::Phase::tidy) world.phase = World::Phase::work;
    if (!more) header.doorbell.sleep(bell, scenario.keeper_nap * (1 + world.random.below(4)) / 4);
  }
}

}  // namespace unilog::sim
