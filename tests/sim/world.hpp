// One run: a segment, a disk, the processes that use them, and the kernel's part.
#pragma once

#include <deque>
#include <span>

#include "libclient/core/protocol/object_log.hpp"
#include "shm_layout/slots.hpp"
#include "tests/sim/oracle.hpp"
#include "tests/sim/stepped_files.hpp"
#include "tests/sim/table_files.hpp"
#include "tests/sim/table_watch.hpp"

namespace unilog::sim {

enum class Role : std::uint8_t { writer, reader, keeper, task };

// What is known of a process.
struct Actor {
  Role role;
  std::uint32_t life = 0;  // how many came before it
  bool starved = false;
  Process* process = nullptr;
  Activity activity = Activity::attach;
  std::optional<std::uint32_t> slot = std::nullopt;  // of a client
  bool was_paused = false;
  std::uint64_t accesses = 0;  // to the segment
  std::uint64_t access_limit = UINT64_MAX;
  std::uint64_t tosses = 0;
  std::uint64_t loaded_count = 0;  // of the last Ledger that it took from a checkpoint

  // During a call.
  Call* call = nullptr;  // if it is a write
  bool chained = false;
  bool announcing = false;
  Nanos saw_scarcity{};  // the time of its last step at which room was short
  Nanos saw_lag{};       // and at which the journal was behind the log
};

class World final : private Scheduler::Watcher {
 public:
  enum class Phase : std::uint8_t { work, tidy, close };

  World(const Recipe& recipe, bool tracing);
  World(const World&) = delete;
  World& operator=(const World&) = delete;
  ~World() override;

  void run();

  Actor& spawn(Actor actor, Nanos delay, const std::function<void(World&, Actor&)>& program);
  Actor* current() { return scheduler.current() != nullptr ? &actors_[scheduler.current()->id] : nullptr; }
  detail::ObjectLog object(bool writable, shm::Pool& its_pool);
  bool keeper_runs() const;
  bool someone_starves() const;
  // Somebody can see so many entries.
  void check_committed(std::uint64_t entries) const;

  // The kernel's part in a lazily backed segment, and in the pool.
  bool back(const void* begin, std::size_t size);
  void release(void* begin, std::size_t size);
  void touch(const void* begin, std::size_t size);

  // Lets the running process check something against the truth, in no time.
  template <class Work>
  void inspect(Work work) {
    scheduler.leave_if_over();
    const Scheduler::Quiet quiet(scheduler);
    follow_log();
    work();
  }

  template <class... Parts>
  void trace(const Actor& actor, const Parts&... parts) const {
    if (tracing_) print(actor, cat(parts...));
  }

  // The slots' locks, as one process has them. They are released when it is gone.
  class Locks final : public shm::Locks {
   public:
    Locks(World& world, const Actor& me) : world_(world), me_(me) {}
    bool try_lock(std::uint32_t slot) override;
    bool held_by_another(std::uint32_t slot) override;

   private:
    World& world_;
    const Actor& me_;
  };

  const Scenario scenario;
  Report report;
  Random random;
  Scheduler scheduler;
  SteppedFiles disk;
  MappedFiles files;
  PoolFile pool;
  TableFiles tables{*this};

 private:
  struct alignas(2 * shm::kLine) Lines {
    char bytes[2 * shm::kLine];
  };
  std::vector<Lines> segment_;
  enum class Page : std::uint8_t { untouched, backed, released };
  std::vector<Page> pages_;

 public:
  const shm::Log log;

 private:
  PoolFile::Use own_pool_{*this};
  std::unique_ptr<Oracle> oracle_;
  std::optional<TableWatch> table_watch_;

 public:
  Oracle& oracle;
  Phase phase = Phase::work;  // after `tidy`, the keeper goes back to `work`
  std::uint64_t last_id = 0;
  std::uint64_t shown = 0;  // the most entries that a call which has returned rests on

 private:
  void before_step(Process& process) override;
  void after_step(Process& process) override;
  void stopped(Process& process) override;

  shm::Log format();
  std::string_view bytes() const { return {segment_.front().bytes, scenario.geometry.bytes()}; }
  std::size_t offset_of(const void* address) const;
  std::span<Page> pages_of(const void* begin, std::size_t size);
  bool lacks_memory();
  void touch_file(const Actor& actor, const MappedFile& file, const void* begin, std::size_t size);
  void follow_log();
  void run_clients();
  void revive(bool clients);
  void check_end();
  void print(const Actor& actor, const std::string& text) const;

  const bool tracing_;
  std::deque<Actor> actors_;  // by the id of the process
  std::vector<const Actor*> lock_holders_;
  Actor* keeper_ = nullptr;
  bool watching_read_ = false;
  std::string before_read_;
};

// The programs, which call the production code as a handle and a keeper's process do.
void run_ledger_client(World& world, Actor& me);
void run_kv_client(World& world, Actor& me);
void run_keeper(World& world, Actor& me);

}  // namespace unilog::sim
