// The keeper, which is driven as its process drives it, but with naps and requests at random.
#include "daemon/keeper/keeper.hpp"
#include "tests/sim/table_host.hpp"
#include "tests/sim/world.hpp"

namespace unilog::sim {
namespace {

constexpr const char* kTaskKilled = "the checkpoint's process was killed";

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

void run_keeper(World& world, Actor& me) {
  const Scenario& scenario = world.scenario;
  PoolFile::Use pool(world);
  const detail::ObjectLog object = world.object(true, pool.pool);
  const detail::Manifest manifest{
      .log_size = scenario.log_size, .durability = scenario.durability, .retain = scenario.retain};
  shm::Header& header = object.log.header();
  World::Locks locks(world, me);
  Task task(world);

  me.activity = Activity::recover;
  std::optional<TableHost> host;
  if (scenario.table) host.emplace(world, me, object);
  detail::Replica replica = host ? host->table().make_replica() : detail::Replica(world.oracle.type());
  const daemon::Recovery recovery = daemon::recover(object.history, replica, host ? host->unseen() : nullptr,
                                                    host ? host->table().pool() : nullptr);
  if (recovery.end.torn_bytes > 0) world.report.note(Event::torn_journal);
  daemon::Keeper keeper(object, manifest, replica, recovery, locks, task, host ? &host->table() : nullptr);
  if (host) host->share(keeper);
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
    if (host) host->tend();

    bool tidy = false;
    world.inspect([&] {
      world.oracle.check(replica);
      const std::string& error = keeper.storage_error();
      require(error.empty() || error == kTaskKilled, Check::error, error);
      tidy =
          header.floor.load() == world.oracle.tail() && !world.oracle.undecided() && (!host || host->tidy());
    });
    if (tidy && phase == World::Phase::close) return keeper.close();
    if (tidy && phase == World::Phase::tidy) world.phase = World::Phase::work;
    if (!more) header.doorbell.sleep(bell, scenario.keeper_nap * (1 + world.random.below(4)) / 4);
  }
}

}  // namespace unilog::sim
