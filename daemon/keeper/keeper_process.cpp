#include "daemon/keeper/keeper_process.hpp"

#include <fcntl.h>
#include <unistd.h>

#include <cstdio>
#include <thread>

#include "daemon/base/child_process.hpp"
#include "daemon/base/child_report.hpp"
#include "daemon/base/diagnostics.hpp"
#include "daemon/base/progress.hpp"
#include "daemon/base/uring_files.hpp"
#include "daemon/keeper/departure_watch.hpp"
#include "daemon/keeper/forked_task.hpp"
#include "daemon/keeper/job_publisher.hpp"
#include "daemon/keeper/keeper_service.hpp"
#include "daemon/keeper/keeper_signals.hpp"
#include "daemon/keeper/pacer.hpp"
#include "daemon/objects/lifecycle.hpp"
#include "daemon/objects/origins.hpp"
#include "daemon/objects/role_store.hpp"
#include "daemon/table/kept_payloads.hpp"
#include "daemon/table/pool_home.hpp"
#include "daemon/table/table_home.hpp"
#include "libclient/core/attach/attachment.hpp"
#include "libclient/core/os/time_namespace.hpp"
#include "libclient/core/protocol/audit.hpp"
#include "shm_layout/storage_error.hpp"

namespace unilog::daemon {
namespace {

using namespace std::chrono_literals;

constexpr auto kPatience = 10s;  // with a keeper that is dying
constexpr std::uint64_t kLargestAuditedState = 1 << 20;
constexpr const char* kRival = "another keeper of this object is still running";

// It comes before the manifest, since a job that holds it may replace the object.
FileLock lock_object(const InstanceDirectory& instance, const std::string& name) {
  instance.manifest(name);  // no lock file is made where there is no object
  FileLock lock;
  lock_or_throw(lock, keeper_lock_path(instance.object_dir(name)), kPatience, kRival);
  return lock;
}

class KeeperProcess {
 public:
  KeeperProcess(const InstanceDirectory& instance, const std::string& name, const LoadedTypes& types,
                int report)
      : instance_(instance),
        name_(name),
        dir_(instance.object_dir(name)),
        report_(report),
        lock_(lock_object(instance, name)),
        manifest_(instance.manifest(name)),
        files_(history_dir(dir_), history_mode(manifest_), manifest_.durability != Durability::memory),
        replica_(types.for_object(manifest_.type)) {}

  ~KeeperProcess() { ring_on_signals(nullptr); }

  void run() {
    handle_keeper_signals(report_, replica_);
    prepare_for_audit(replica_);
    const Recovery recovery = open();
    const ObjectLog& mapped = attachment_->object();
    ObjectLog object{name_, mapped.log, {files_, manifest_.id}, manifest_.durability, true, settle_clock()};
    object.client_salt = mapped.client_salt;
    shm::Header& header = object.log.header();
    ring_on_signals(&header);

    ForkedTask background;
    Keeper keeper(object, manifest_, replica_, recovery, attachment_->locks(), background,
                  table_ ? &*table_ : nullptr);
    if (table_) share_table(keeper, mapped.log);
    if (carrier_ != nullptr) keep_payloads(keeper, object);
    AuditPublisher audit(header.audit, replica_);
    keeper.drain();
    if (header.status.load() == shm::Status::moved) return move(keeper, object);
    offer_new_methods();
    // Whatever stopped the last keeper, this one has got past it.
    RoleStore(dir_).revive(object.log);
    header.keeper_pid.set(static_cast<std::uint64_t>(getpid()));
    if (payloads_) tend_payloads(keeper, Keeper::Clock::now());
    KeeperService service(dir_, manifest_, object, keeper);
    write_report(report_, {&kReady, 1});
    diagnose(Level::info, name_, ": keeping a ", manifest_.type.name, " from entry ", replica_.position());
    loop(keeper, service, audit, object);
  }

 private:
  // Attaches, with a new segment if the old one is gone, and replays history.
  Recovery open() {
    try {
      attachment_.emplace(instance_, name_, Attachment::Purpose::daemon);
    } catch (const NoSegment&) {
      check_recoverable();
    }
    if (attachment_) await_slot();
    const bool had_no_history = access(files_.path("").c_str(), F_OK) != 0;
    if (had_no_history && manifest_.durability != Durability::memory) {
      throw Error(Errc::damaged, cat(dir_, "/history is missing; restore it, or 'unilog rm ", name_, "'"));
    }
    ensure_history(dir_, manifest_);
    const bool taken_over = open_table();
    const Recovery recovery = replay_history(table_ && !taken_over ? &*table_ : nullptr);
    if (recovery.end.torn_bytes > 0) {
      diagnose(Level::warning, name_, ": the journal ends in ", recovery.end.torn_bytes,
               " bytes of an unfinished write, which are dropped; it holds ", replica_.position(),
               " entries");
    }
    if (!attachment_) {
      // The new segment will say that all of this is on disk, and the last group may only be in the cache.
      JournalWriter({files_, manifest_.id}, manifest_.durability, recovery.end).flush();
      install_segment(instance_, dir_, manifest_, replica_.position(), replica_.now());
      attachment_.emplace(instance_, name_, Attachment::Purpose::daemon);
      diagnose(Level::warning, name_,
               ": its segment was gone, with any entries that were not in the journal; recovered ",
               replica_.position(), " entries from history");
    }
    if (!attachment_->locks().try_lock(own_slot())) throw Error(Errc::in_use, kRival);
    return recovery;
  }

  // Puts the replica of a keyed object on a table. Returns whether that is the last keeper's, with the state
  // in it.
  bool open_table() {
    const KeyedType* const keyed = keyed_type(replica_.type().description);
    if (keyed == nullptr) return false;
    if (attachment_) pool_home_.use_segment(*attachment_);
    const bool taken_over = attachment_ &&
                            attachment_->object().log.header().table.load() > shm::kOnlyBoard &&
                            take_table_over(*keyed);
    if (!taken_over) {
      TableWriter::format(home_.emplace(name_, manifest_, group_of(dir_), std::nullopt), manifest_.id,
                          random_number());
      keep_table(*keyed);
    }
    replica_ = table_->make_replica();
    return taken_over;
  }

  void keep_table(const KeyedType& keyed) {
    pool_.emplace(pool_home_, manifest_.log_size, random_number());
    table_.emplace(*home_, keyed, manifest_.max_bytes, TableTuning{}, &*pool_);
  }

  bool take_table_over(const KeyedType& keyed) try {
    const shm::Log& log = attachment_->object().log;
    TableHome& home = home_.emplace(name_, manifest_, group_of(dir_), attachment_->segment_name());
    const shm::TableView table(home);
    const std::uint64_t position = table.root().position;
    const History history{files_, manifest_.id};
    if (table.header().object_id != manifest_.id || position < log.header().floor.load() ||
        position > log.tail())
      throw shm::Damaged("its shared table does not fit its log");
    // Nothing is lost with an empty table, and a whole checkpoint can be newer than the table.
    if (!history.stand_in() && (position == 0 || position < history.checkpoint_position())) return false;
    home.set_hooks({.must_stay = [stays = history.stand_in().has_value()] { return stays; }});
    keep_table(keyed);
    return true;
  } catch (const std::runtime_error& error) {
    diagnose(Level::warning, name_, ": making a new shared table: ", error.what());
    return false;
  }

  void share_table(Keeper& keeper, const shm::Log& log) {
    pool_home_.use_segment(*attachment_);
    table_->use_board(log, home_->open_board(log, attachment_->segment_name()), replica_);
    home_->set_hooks({[&keeper] { keeper.make_room(); }, [&keeper] { return keeper.table_is_checkpoint(); },
                      [this, &log](const std::string& reason) { await_room(log, reason); },
                      [this] { return pool_home_.bytes(); }});
    home_->show();
    home_->tend(table_->published());
    // Clients that run the library of release 0.1 cannot read a stand-in.
    if (log.lazy())
      table_->shared_name = [this] { return pool_home_.welcome() ? home_->shared_name() : std::nullopt; };
  }

  void keep_payloads(Keeper& keeper, const ObjectLog& object) {
    pool_home_.use_segment(*attachment_);
    payloads_.emplace(
        pool_home_, object, manifest_, *carrier_, replica_,
        [this, &object](const std::string& reason) { await_room(object.log, reason); },
        [this] { return has_role(dir_); });
    if (manifest_.durability != Durability::memory)
      keeper.before_journal = [this](shm::Run entries) { payloads_->store_brought(entries); };
  }

  void tend_payloads(const Keeper& keeper, Keeper::Clock::time_point now) {
    payloads_->tend(keeper.seat(), keeper.committed(), now);
  }

  // Returns whether a job is still waiting for a sleeping worker.
  bool call_a_worker(shm::Event& work) const {
    if (carrier_ == nullptr || carrier_->has_work == nullptr || !work.armed() ||
        !carrier_->has_work(replica_.state()))
      return false;
    work.notify_one();
    return true;
  }

  void await_room(const shm::Log& log, const std::string& reason) const {
    if (shm::storage_error(log) != reason)
      diagnose(reason.empty() ? Level::info : Level::error, name_, ": ",
               reason.empty() ? "there is room again" : reason);
    shm::show_storage_error(log, reason);
    if (reason.empty()) return;
    if (stop_requested()) throw Error(Errc::system, reason);
    std::this_thread::sleep_for(100ms);
  }

  // A full disk must not stop the object, whose earlier methods need nothing of this.
  void offer_new_methods() const {
    const TypeDescription& type = replica_.type().description;
    if (type.methods.size() == manifest_.type.methods.size()) return;
    try {
      list_methods(dir_, instance_.first_manifest(name_), type);
    } catch (const Error& error) {
      diagnose(Level::warning, name_,
               ": its type's new methods are refused until its keeper starts again: ", error.what());
    }
  }

  std::uint32_t own_slot() const { return shm::daemon_slot(attachment_->object().log); }

  // The slot gives the right to the history as well, and shows a keeper whose lock file has been deleted. It
  // is taken only after the replay, since others read it as a sign that the state is in this process.
  void await_slot() {
    for (const Deadline deadline(kPatience); attachment_->locks().held_by_another(own_slot());
         std::this_thread::sleep_for(5ms)) {
      if (deadline.passed()) throw Error(Errc::in_use, kRival);
    }
  }

  // Returns the shift of this process's clock, and sees to it that clients can learn theirs.
  std::chrono::nanoseconds settle_clock() {
    const ObjectLog& mapped = attachment_->object();
    const std::string& segment = attachment_->segment_name();
    const std::chrono::nanoseconds own = boot_clock_offset();
    if (!mapped.clock_unknown) {
      if (!read_origin(dir_, segment))
        write_origin(dir_, manifest_, {segment, own.count(), shared_memory_id()});
      return mapped.clock_shift;
    }
    diagnose(Level::warning, name_, ": the time namespace of its segment is not on record; making a new one");
    set_status(mapped.log, shm::Status::moved, "");
    return starting_time(replica_.now()).time_since_epoch() - time_since_boot() -
           std::chrono::nanoseconds{mapped.log.header().clock_offset};
  }

  Recovery replay_history(KeptTable* unseen) {
    Progress progress([&](const std::string& text) { diagnose(Level::info, name_, ": recovering: ", text); });
    WatchedDirectory watched(history_dir(dir_), progress);
    try {
      return recover({watched, manifest_.id}, replica_, unseen, pool_ ? &*pool_ : nullptr);
    } catch (const Error& error) {
      if (error.code() != Errc::damaged) throw;
      throw Error(Errc::damaged, cat(error.what(), "; 'unilog repair ", name_, "' says what can be kept"));
    }
  }

  void check_recoverable() const {
    // A client that is finding out that the segment is gone holds the lock too, for a moment.
    for (const Deadline deadline(1s); object_in_use(dir_); std::this_thread::sleep_for(5ms)) {
      if (!deadline.passed()) continue;
      throw Error(Errc::in_use,
                  "its segment was removed from shared memory (systemd's RemoveIPC?) while processes "
                  "still use it, and a new one would be a second log; end those processes");
    }
    if (manifest_.durability != Durability::memory) return;
    const auto pointer = read_pointer(dir_);
    if (pointer && segment_was_removed(dir_)) {
      if (!instance_.owns(*pointer, dir_)) disown_history(*pointer);
      throw Error(
          Errc::damaged,
          cat("it is a memory object whose segment was removed from shared memory (systemd's RemoveIPC?), so "
              "writes may be lost; 'unilog repair ",
              name_, "' keeps what is left, 'unilog rm ", name_, "' starts afresh"));
    }
    diagnose(Level::warning, name_,
             pointer && pointer->boot_id == boot_id()
                 ? ": shared memory is new, as when a container has restarted"
                 : ": the host has restarted",
             ", so this memory object starts empty");
  }

  // The link leads to the original's history, which nothing that is done to the copy may touch.
  [[noreturn]] void disown_history(const SegmentPointer& pointer) const {
    std::rename((history_dir(dir_)).c_str(), (history_dir(dir_) + ".of-original").c_str());
    throw Error(Errc::damaged, cat("this directory is a copy of ", pointer.instance,
                                   ", and the state of a memory object stays with the original; 'unilog rm ",
                                   name_, "' starts afresh"));
  }

  void loop(Keeper& keeper, KeeperService& service, AuditPublisher& audit, const ObjectLog& object) {
    Pacer pacer(object, table_ ? table_->board() : nullptr);
    JobPublisher jobs(object.log.header().jobs, replica_);
    Keeper::Clock::time_point next_round;
    std::optional<DepartureWatch> departures;
    for (;;) {
      const std::uint32_t bell = object.log.header().doorbell.peek();
      if (stop_requested()) return uprooted() ? move(keeper, object) : keeper.close();
      const auto now = Keeper::Clock::now();
      pacer.gather(keeper);
      if (departures && departures->take_hint()) keeper.reap();
      const bool served = service.serve();
      const bool more = keeper.step(now);
      pacer.note_commit(keeper);
      pacer.call_a_writer(keeper, now);
      if (table_) home_->tend(table_->published());
      audit.publish_sums(keeper.checkpoint_under_way(), keeper.checkpointed());
      if (!more && keeper.checkpoint_bytes() <= kLargestAuditedState) audit.publish_state(now);
      if (service.waiting()) service.serve();
      if (payloads_) tend_payloads(keeper, now);
      const bool awaited = call_a_worker(object.log.header().work) || (payloads_ && payloads_->busy());
      if (now >= next_round) {
        next_round = now + 500ms;
        keeper.reap();
        if (table_) serve_first_release(keeper);
        if (uprooted()) return move(keeper, object);
      }
      if (!departures && needs_departures()) {
        departures.emplace(name_, attachment_->segment_name(), object.log.header().doorbell);
        keeper.reap();
      }
      const bool uncounted = jobs.publish();
      if (!more && !served) pacer.sleep(bell, keeper, service.waiting() || awaited || uncounted, now);
    }
  }

  // A user may have only so many inotify instances, so only a work queue takes one before its state has named
  // a client.
  bool needs_departures() const {
    if (replica_.type().clients == nullptr) return false;
    return (carrier_ != nullptr && carrier_->has_work != nullptr) ||
           !replica_.type().clients(replica_.state()).empty();
  }

  // Its clients can read neither a stand-in nor a stub, and a whole checkpoint takes the place of both.
  void serve_first_release(Keeper& keeper) {
    if (keeper.served(whole_checkpoint_) &&
        (keeper.table_is_checkpoint() || pool_->bytes_from(keeper.checkpointed()) > 0) &&
        !pool_home_.welcome() && home_->has_room(table_->published().encoded))
      whole_checkpoint_ = keeper.request_checkpoint();
  }

  bool uprooted() const {
    if (!attachment_->unlinked() && !(home_ && home_->uprooted()) && !pool_home_.uprooted() &&
        access(files_.path("").c_str(), F_OK) == 0)
      return false;
    diagnose(Level::warning, name_,
             ": its segment or history was removed (systemd's RemoveIPC?); making new ones");
    return true;
  }

  // Closes the log and carries the state over to a new segment. This process holds what may be the only copy,
  // so it does not give up.
  void move(Keeper& keeper, const ObjectLog& object) {
    set_status(object.log, shm::Status::moved, "");
    for (;; std::this_thread::sleep_for(1s)) {
      try {
        ensure_history(dir_, manifest_);
        if (payloads_) {
          keeper.drain();
          payloads_->store_all();
        }
        keeper.conclude();
        if (payloads_) payloads_->store_all();  // for a push that was under way when the log closed
        return install_segment(instance_, dir_, manifest_, replica_.position(), object.clock());
      } catch (const Error& error) {
        if (stop_requested() || error.code() != Errc::system || access(dir_.c_str(), F_OK) != 0) throw;
        diagnose(Level::error, name_, ": ", error.what(), "; trying again");
      }
    }
  }

  const InstanceDirectory& instance_;
  const std::string name_;
  const std::string dir_;
  const int report_;
  const FileLock lock_;
  const Manifest manifest_;
  UringDirectory files_;
  PoolHome pool_home_{manifest_, group_of(dir_)};
  std::optional<KeptPool> pool_;  // these three for a keyed type
  std::optional<TableHome> home_;
  std::optional<KeptTable> table_;
  Replica replica_;
  const CarrierType* const carrier_ = carrier_type(replica_.type().description);
  std::optional<KeptPayloads> payloads_;
  std::optional<Attachment> attachment_;
  std::uint64_t whole_checkpoint_ = 0;  // the last request for one
};

}  // namespace

void run_keeper(const InstanceDirectory& instance, const std::string& name, const LoadedTypes& types,
                int report) {
  try {
    KeeperProcess process(instance, name, types, report);
    process.run();
    end_child(0);  // freeing a large replica would only take time
  } catch (const shm::Damaged& error) {
    write_report(report, report_of_error(damaged_segment(name, error)));
  } catch (const std::exception& error) {
    write_report(report, report_of_error(error));
  }
  end_child(1);
}

}  // namespace unilog::daemon
