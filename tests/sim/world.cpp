#include "tests/sim/world.hpp"

#include <cstdio>
#include <ctime>

#include "daemon/base/diagnostics.hpp"
#include "daemon/keeper/keeper.hpp"
#include "shm_layout/backing.hpp"
#include "tests/sim/kv_oracle.hpp"
#include "tests/sim/ledger_oracle.hpp"

namespace unilog::sim {
namespace {

using namespace std::chrono_literals;
using State = Process::State;

constexpr std::uint64_t kObjectId = 7;
constexpr std::array kRoleNames{"writer", "reader", "keeper", "task"};

World* the_world = nullptr;

bool is_client(const Actor& actor) { return actor.role == Role::writer || actor.role == Role::reader; }

// A client without a slot cannot keep the keeper from giving back what it is about to read.
bool is_unprotected(const Actor& actor) { return is_client(actor) && !actor.slot; }

void run_client(World& world, Actor& me) {
  (world.scenario.table ? run_kv_client : run_ledger_client)(world, me);
}

std::unique_ptr<Oracle> make_oracle(const Scenario& scenario, const shm::Log& log, shm::Pool& pool,
                                    Report& report) {
  if (scenario.table) return std::make_unique<KvOracle>(log, report, &pool);
  return std::make_unique<LedgerOracle>(log, report, scenario.decides);
}

}  // namespace

World::World(const Recipe& recipe, bool tracing)
    : scenario(recipe),
      random(recipe.seed),
      scheduler(scenario, random, report, *this),
      disk(scheduler, random),
      segment_(scenario.geometry.bytes() / sizeof(Lines) + 1),
      log(format()),
      oracle_(make_oracle(scenario, log, own_pool_.pool, report)),
      oracle(*oracle_),
      tracing_(tracing),
      lock_holders_(scenario.geometry.slots) {
  the_world = this;
  disk.on_read = [this](const std::string& name) {
    if (current() != nullptr && is_client(*current()) && name.starts_with("journal-"))
      report.note(Event::read_journal);
  };
  if (!scenario.table) return;
  table_watch_.emplace(*this);
  disk.table_opener = [this] {
    if (current() != nullptr) report.note(Event::read_stand_in);
    return tables.open();
  };
}

World::~World() {
  scheduler.unwind();
  the_world = nullptr;
}

shm::Log World::format() {
  shm::Log::format(segment_.data(), scenario.geometry, kObjectId, 0, 0, scenario.lazy);
  pages_.resize(segment_.size() * sizeof(Lines) / shm::kSmallestPage);
  const std::uint64_t backed = scenario.lazy ? shm::Log::bytes_to_back(scenario.geometry, 0) : bytes().size();
  std::ranges::fill(pages_of(segment_.data(), backed), Page::backed);
  return {segment_.data(), scenario.geometry.bytes()};
}

std::size_t World::offset_of(const void* address) const {
  return reinterpret_cast<std::uintptr_t>(address) - reinterpret_cast<std::uintptr_t>(segment_.data());
}

std::span<World::Page> World::pages_of(const void* begin, std::size_t size) {
  const std::size_t first = offset_of(begin) / shm::kSmallestPage;
  return {&pages_[first], (offset_of(begin) + size - 1) / shm::kSmallestPage + 1 - first};
}

bool World::lacks_memory() {
  if (!random.one_in(scenario.full_odds * 2)) return false;
  if (Actor* const actor = current()) actor->saw_scarcity = scheduler.now();
  report.note(Event::lacked_memory);
  return true;
}

bool World::back(const void* begin, std::size_t size) {
  if (MappedFile* const file = files.at(begin)) {
    if (lacks_memory()) return false;
    if (file->released(MappedFile::offset_of(begin))) report.note(Event::extent_backed_again);
    file->back(MappedFile::offset_of(begin), size);
    return true;
  }
  for (Page& page : pages_of(begin, size)) {
    if (page != Page::backed && lacks_memory()) return false;
    if (std::exchange(page, Page::backed) == Page::released) report.note(Event::backed_again);
  }
  if (offset_of(begin) < log.chunk_offset(0)) report.note(Event::backed_cells);
  return true;
}

void World::release(void* begin, std::size_t size) {
  if (MappedFile* const file = files.at(begin)) {
    if (file->backed(MappedFile::offset_of(begin))) report.note(Event::extent_released);
    return file->release(MappedFile::offset_of(begin), size);
  }
  constexpr std::size_t kPage = shm::kSmallestPage;
  for (std::size_t page = (offset_of(begin) + kPage - 1) / kPage; page < (offset_of(begin) + size) / kPage;
       ++page) {
    if (pages_[page] != Page::backed) continue;
    pages_[page] = Page::released;
    std::memset(log.at(page * kPage), 0, kPage);
    report.note(Event::gave_back);
  }
}

// Once the run is over, a dead keeper must not go on in a file that its successors have changed.
void World::touch_file(const Actor& actor, const MappedFile& file, const void* begin, std::size_t size) {
  if (is_client(actor)) scheduler.stall(scenario.table->stall_odds);
  scheduler.leave_if_over();
  try {
    file.check_access(actor.process, begin, size, is_unprotected(actor));
  } catch (const Violation&) {
    scheduler.guard([] { throw; });
    scheduler.leave_if_over();
  }
}

void World::touch(const void* begin, std::size_t size) {
  const Actor* const actor = current();
  if (actor == nullptr || size == 0) return;
  if (offset_of(begin) >= bytes().size()) {
    if (const MappedFile* const file = files.at(begin)) touch_file(*actor, *file, begin, size);
    return;
  }
  if (!scenario.lazy) return;
  for (const Page page : pages_of(begin, size)) {
    if (page == Page::backed || (page == Page::released && is_unprotected(*actor))) continue;
    scheduler.guard(
        [&] { require(false, Check::unbacked, "there is no memory behind offset ", offset_of(begin)); });
  }
}

detail::ObjectLog World::object(bool writable, shm::Pool& its_pool) {
  detail::ObjectLog object{"simulated", log, {disk, kObjectId}, scenario.durability, writable};
  object.pool = &its_pool;
  return object;
}

Actor& World::spawn(Actor actor, Nanos delay, const std::function<void(World&, Actor&)>& program) {
  Actor& spawned = actors_.emplace_back(actor);
  spawned.process = &scheduler.spawn(delay, [this, &spawned, program] { program(*this, spawned); });
  return spawned;
}

bool World::keeper_runs() const { return keeper_->process->going() && keeper_->accesses > 0; }

bool World::someone_starves() const { return actors_.front().starved && !actors_.front().process->gone(); }

void World::check_committed(std::uint64_t entries) const {
  require(scenario.durability != Durability::sync || entries <= disk.synced_entries(), Check::uncommitted,
          entries, " entries can be seen, and the disk has ", disk.synced_entries());
}

void World::run() {
  for (std::uint32_t i = 0; i < scenario.writers + scenario.readers; ++i) {
    const bool starved = i == 0 && scenario.recipe.family == Family::starved;
    spawn({.role = i < scenario.writers ? Role::writer : Role::reader, .starved = starved}, {}, run_client);
  }
  keeper_ = &spawn({Role::keeper}, {}, run_keeper);
  run_clients();
  report.steps_with_faults = report.steps;

  // The paused clients wake last, long after any time limit, to a log that has been emptied under them.
  scheduler.calm();
  scheduler.skip(2h);
  revive(false);
  if (std::ranges::any_of(actors_,
                          [](const Actor& actor) { return actor.process->state == State::paused; })) {
    phase = Phase::tidy;
    scheduler.run_until([&] { return phase == Phase::work; });
    revive(true);
    run_clients();
  }
  phase = Phase::close;
  scheduler.run_until([&] { return keeper_->process->gone(); });
  if (!report.violation) scheduler.guard([&] { check_end(); });
}

void World::run_clients() {
  scheduler.run_until([&] {
    return std::ranges::none_of(
        actors_, [](const Actor& actor) { return is_client(actor) && actor.process->going(); });
  });
}

void World::revive(bool clients) {
  for (Actor& actor : actors_) {
    if (actor.process->state != State::paused || is_client(actor) != clients) continue;
    actor.process->state = State::ready;
    trace(actor, "resumes");
  }
}

void World::check_end() {
  oracle.check_no_leak();
  detail::Replica recovered(oracle.type());
  PoolFile::Mapping pool_mapping(*this);
  daemon::KeptPool kept_pool(pool_mapping, scenario.log_size, 0);
  daemon::recover({disk, kObjectId}, recovered, nullptr, &kept_pool);
  require(recovered.position() == oracle.tail(), Check::lost, "history ends at ", recovered.position(),
          " of ", oracle.tail());
  oracle.check(recovered);

  for (std::uint32_t slot = 0; slot < scenario.geometry.slots; ++slot)
    report.note(Event::helped, log.slot(slot).helped.get());
  report.note(Event::passed, log.header().passed.get());
  report.note(Event::reaped, log.header().reaped.get());
  report.entries = oracle.tail();
  report.digest = oracle.digest();
}

void World::follow_log() {
  while (const auto entry = oracle.advance()) {
    if (tracing_) {
      std::puts(cat("entry ", oracle.tail() - 1, ": method ", entry->header.method, " of slot ",
                    entry->header.slot, ", at floor ", log.header().floor.load())
                    .c_str());
    }
    scheduler.wake_all(&oracle);
  }
}

// Only what holds at a client's own steps can excuse its error: not what went on while it was paused.
void World::before_step(Process& process) {
  Actor& actor = actors_[process.id];
  require(actor.accesses <= actor.access_limit, Check::step_bound, "an append went beyond its step bound");
  if (actor.call != nullptr) {
    if (oracle.scarce(actor.call->slot, actor.chained)) actor.saw_scarcity = scheduler.now();
    if (log.header().durable.load() < oracle.tail()) actor.saw_lag = scheduler.now();
  } else if (actor.activity != Activity::read && actor.activity != Activity::look) {
    return;
  } else if (actor.slot && scenario.table && scenario.table->expires) {  // so the read may log a tick
    if (oracle.scarce(*actor.slot, false)) actor.saw_scarcity = scheduler.now();
  } else {
    watching_read_ = true;
    before_read_ = bytes();
  }
}

void World::after_step(Process& process) {
  Actor& actor = actors_[process.id];
  if (std::exchange(watching_read_, false)) {
    if (actor.slot) {
      const std::size_t epoch = offset_of(&log.slot(*actor.slot).epoch);
      bytes().copy(&before_read_[epoch], sizeof(shm::Hint), epoch);
    }
    require(before_read_ == bytes(), Check::read_wrote, "a read changed the segment");
  }
  follow_log();
  if (table_watch_ && actor.role == Role::keeper) table_watch_->look();

  // An announcement lasts a few steps, and that is when a late write does harm.
  if (scenario.ambush_odds == 0 || actor.call == nullptr) return;
  const bool announcing = (log.announce(actor.call->slot).load() & shm::Log::kPending) != 0;
  if (!std::exchange(actor.announcing, announcing) && announcing && random.one_in(scenario.ambush_odds))
    scheduler.end_stalls();
}

void World::stopped(Process& process) {
  Actor& actor = actors_[process.id];
  const auto activity = static_cast<std::size_t>(actor.activity);
  if (process.state == State::paused) {
    trace(actor, "is paused in ", kActivityNames[activity]);
    actor.was_paused = true;
    ++report.pauses[activity];
    return;
  }
  const bool killed = process.state == State::dead;
  trace(actor, killed ? "is killed in " : "exits from ", kActivityNames[activity]);
  if (killed && &process == scheduler.running()) ++report.kills[activity];
  if (actor.call != nullptr) {
    actor.call->orphaned = true;
    for (const std::uint64_t owner : pool.owners()) {
      if (is_held(owner) && shm::Extent::holder(owner).slot == actor.slot)
        report.note(Event::died_with_extent);
    }
  }
  if (is_client(actor) && actor.life + 1 < scenario.lives) {
    spawn({actor.role, actor.life + 1}, scenario.tick * random.below(100), run_client);
  } else if (actor.role == Role::keeper && killed) {
    // Its checkpoint task dies with it, but not always at once.
    for (const Actor& task : actors_) {
      if (task.role == Role::task && random.one_in(2)) scheduler.kill(*task.process);
    }
    keeper_ = &spawn({Role::keeper}, scenario.restart_delay, run_keeper);
  }
}

bool World::Locks::held_by_another(std::uint32_t slot) {
  world_.scheduler.step();
  if (slot == shm::kReadersLock) return false;
  const Actor* const holder = world_.lock_holders_[slot];
  return holder != nullptr && holder != &me_ && !holder->process->gone();
}

bool World::Locks::try_lock(std::uint32_t slot) {
  if (held_by_another(slot)) return false;
  world_.lock_holders_[slot] = &me_;
  world_.inspect([&] {
    if (is_client(me_) && shm::in_use(world_.log.slot(slot).state.load()))
      world_.report.note(Event::adopted_slot);
  });
  return true;
}

void World::print(const Actor& actor, const std::string& text) const {
  std::puts(cat("step ", report.steps, ": ", kRoleNames[static_cast<std::size_t>(actor.role)], " ",
                actor.process->id, " ", text)
                .c_str());
}

Report simulate(const Recipe& recipe, bool trace) {
  World world(recipe, trace);
  world.run();
  return world.report;
}

std::uint64_t toss() {
  if (Actor* const actor = the_world->current()) ++actor->tosses;
  return the_world->random.next();
}

void ledger_loaded(std::uint64_t count) {
  Actor* const actor = the_world->current();
  if (actor == nullptr || !is_client(*actor)) return;
  actor->loaded_count = count;
  the_world->report.note(Event::loaded_checkpoint);
}

// The linker sends the production code's calls here.
Nanos steady_now() asm("__wrap__ZNSt6chrono3_V212steady_clock3nowEv");
int clock_gettime(clockid_t clock, timespec* time) asm("__wrap_clock_gettime");
ssize_t getrandom(void* to, std::size_t size, unsigned flags) asm("__wrap_getrandom");

Nanos steady_now() {
  if (the_world == nullptr) return {};
  the_world->scheduler.step();
  return the_world->scheduler.now();
}

int clock_gettime(clockid_t /*clock*/, timespec* time) {
  const Nanos now = steady_now();
  *time = {now / 1s, (now % 1s).count()};
  return 0;
}

ssize_t getrandom(void* to, std::size_t size, unsigned /*flags*/) {
  std::generate_n(static_cast<char*>(to), size, [] { return static_cast<char>(the_world->random.next()); });
  return static_cast<ssize_t>(size);
}

}  // namespace unilog::sim

namespace unilog {

using sim::the_world;

void shm::step() {
  sim::Actor* const actor = the_world != nullptr ? the_world->current() : nullptr;
  if (actor == nullptr) return;
  ++actor->accesses;
  // A starved client gets a few steps for each position that the others decide.
  if (actor->starved && actor->call != nullptr && (actor->accesses % 3 == 0 || the_world->random.one_in(2))) {
    the_world->scheduler.sleep(std::chrono::seconds{1}, &the_world->oracle);
  }
  the_world->scheduler.step();
}

void shm::touch(const void* address, std::size_t size) {
  if (the_world != nullptr) the_world->touch(address, size);
}

bool shm::back_memory(void* begin, std::size_t size) {
  step();
  return the_world->back(begin, size);
}

void shm::release_memory(void* begin, std::size_t size) {
  step();
  the_world->release(begin, size);
}

bool shm::planted(Bug bug) { return the_world->scenario.recipe.bug == bug; }

void shm::futex_wait(const void* word, std::uint32_t expected, std::chrono::nanoseconds limit) {
  the_world->scheduler.step();
  if (limit.count() > 0 && std::memcmp(word, &expected, sizeof expected) == 0)
    the_world->scheduler.sleep(limit, word);
  the_world->scheduler.leave_if_over();
}

void shm::futex_wake_all(const void* word) {
  the_world->scheduler.step();
  the_world->scheduler.wake_all(word);
}

void daemon::write_diagnostic(Level /*level*/, const std::string& line) {
  if (const sim::Actor* const actor = the_world->current()) the_world->trace(*actor, "logs: ", line);
}

}  // namespace unilog
