#include "tests/sim/client.hpp"

#include "libclient/core/protocol/replica_driver.hpp"

namespace unilog::sim {
namespace {

// Four attempts at an offer and four at a new extent, and the copy.
constexpr std::uint64_t kPoolSteps = 100;

// From docs/internals/protocol.md. Around the append, `try_place` loads the status twice and notifies two
// events.
std::uint64_t step_bound(const shm::Geometry& geometry, std::uint64_t further_chunks) {
  const std::uint64_t pool = geometry.chunks - geometry.slots;
  return 13 * geometry.slots + 3 * pool + 721 + further_chunks * (3 * pool + 15) + 6;
}

}  // namespace

Client::Client(World& world, Actor& me)
    : world_(world),
      me_(me),
      scenario_(world.scenario),
      random_(world.random),
      object_(world.object(me.role == Role::writer, pool_.pool)) {}

void Client::run() {
  if (me_.role == Role::writer && !attach()) return;
  open();
  for (std::uint32_t i = 0; i < scenario_.calls || (!me_.starved && world_.someone_starves()); ++i) {
    if (!proposer_) world_.scheduler.sleep(scenario_.tick * random_.below(200));
    if (!proposer_ || (!scenario_.plain && random_.one_in(scenario_.read_odds))) {
      read();
    } else {
      write();
    }
  }
  me_.activity = Activity::leave;
  if (proposer_) shm::vacate(object_.log, proposer_->seat());
  world_.scheduler.step();  // the lock outlasts the slot
}

bool Client::attach() {
  World::Locks locks(world_, me_);
  const auto seat = shm::claim_client_slot(object_.log, locks);
  if (!seat) return false;
  me_.slot = seat->slot;
  world_.trace(me_, "takes slot ", seat->slot);
  proposer_.emplace(object_, *seat, random_.next(),
                    scenario_.fast_attempts.value_or(random_.among({0U, 1U, 2U, 4U})));
  return true;
}

void Client::begin_read(Activity activity) {
  me_.activity = activity;
  me_.chained = false;
  me_.saw_scarcity = {};
  began_ = world_.scheduler.now();
  world_.inspect([&] { complete_ = sync() ? world_.shown : world_.oracle.tail(); });
}

void Client::check_read(std::uint64_t entries) {
  world_.trace(me_, "reads ", entries, " entries");
  require(entries >= complete_, Check::real_time, "a read saw ", entries, " of ", complete_, " entries");
  show(entries);
}

// A caller now knows of so many entries.
void Client::show(std::uint64_t entries) {
  world_.check_committed(entries);
  world_.shown = std::max(world_.shown, entries);
}

void Client::write() {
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
  world_.trace(me_, "begins call ", call.id);
  try {
    if (wait && respond) {
      answered(this->call());
    } else if (!respond && !me_.starved && (wait || random_.one_in(2))) {
      posted(detail::post(object_, *proposer_, request_, wait, kTimeout));
    } else if (const auto position =
                   place_within_bound(me_.chained ? request_.bytes().size() / capacity + 1 : 0)) {
      if (respond) answered(await(*position));
    }
  } catch (const Error& error) {
    failed(error);
  }
  me_.call = nullptr;
  if (call.refused && !wait) world_.scheduler.sleep(scenario_.keeper_nap / 2);
}

std::optional<std::uint64_t> Client::place_within_bound(std::uint64_t further_chunks) {
  const std::uint64_t before = me_.accesses;
  me_.access_limit =
      before + step_bound(scenario_.geometry, further_chunks) + (scenario_.table ? kPoolSteps : 0);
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

void Client::refused(Nanos not_before) {
  world_.trace(me_, "is refused");
  Oracle::refused(*me_.call);
  require(me_.saw_scarcity >= not_before, Check::needless_error, "call ", me_.call->id,
          " was refused while there was room");
  world_.report.note(Event::refused);
}

void Client::posted(bool placed) {
  world_.inspect([&] {
    if (!placed) return refused(began_);
    Oracle::placed(*me_.call);
    show(*me_.call->position + 1);
  });
}

void Client::answered(std::string_view response) {
  world_.inspect([&] {
    const Call& call = *me_.call;
    world_.trace(me_, "has its response");
    Oracle::answered(call, response);
    show(*call.effective);
    check_answered();
    if (me_.was_paused) world_.report.note(Event::paused_call_answered);
    if (sync()) world_.report.note(Event::sync_call_answered);
  });
}

// A wait may fail only if what it waited for was still missing when its time was up.
void Client::failed(const Error& error) {
  world_.inspect([&] {
    const Nanos deadline = began_ + kTimeout;
    if (error.code() == Errc::log_full) return refused(deadline);
    require(error.code() == Errc::outcome_unknown, Check::error, error.what());
    world_.trace(me_, "fails: ", error.what());
    Oracle::placed(*me_.call);
    const std::string_view text = error.what();
    const bool no_room = me_.tosses > 0 && me_.saw_scarcity >= deadline && text.find("is full") != text.npos;
    const bool no_disk = sync() && me_.saw_lag >= deadline && text.find("in time") != text.npos;
    require(no_room || no_disk, Check::needless_error, text);
  });
}

}  // namespace unilog::sim
