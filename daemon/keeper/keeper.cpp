#include "daemon/keeper/keeper.hpp"

#include "daemon/base/diagnostics.hpp"
#include "shm_layout/storage_error.hpp"

namespace unilog::daemon {
namespace {

using namespace std::chrono_literals;

// A round replays at most this much, so that the disk does not stand idle for long after a commit.
constexpr std::uint64_t kRoundBytes = 512 << 10;

// Runs before the journal is opened for writing, so that a damaged segment leaves history as it is.
const ObjectLog& checked(const ObjectLog& object, std::uint64_t history_end) {
  const std::uint64_t floor = object.log.header().floor.load();
  const std::uint64_t tail = object.log.find_tail(floor);
  if (tail < history_end || (floor > 0 && !object.log.decided(floor - 1, object.log.cell(floor - 1)))) {
    throw shm::Damaged(cat("its tail, ", tail, ", does not fit a history of ", history_end, " entries"));
  }
  if (floor > history_end) {
    throw Error(Errc::damaged, cat("entries ", history_end, " to ", floor - 1, " of '", object.name,
                                   "' are missing from its history; 'unilog repair ", object.name,
                                   "' says what can be kept"));
  }
  return object;
}

bool lacks_room(const Error& error) { return errno_of(error) == ENOSPC || errno_of(error) == EDQUOT; }

// The entries of a run that starts at `position`. With no pool a stub stays, and the replica refuses it.
shm::Run entries_of(const shm::Run& run, std::uint64_t position, KeptPool* pool) {
  return pool != nullptr && shm::is_stub(run) ? pool->take(position, run) : run;
}

shm::Seat daemon_seat(const shm::Log& log, shm::Locks& locks) {
  const auto seat = shm::claim_slot(log, locks, shm::daemon_slot(log));
  if (!seat) throw Error(Errc::in_use, "another process holds the keeper's slot");
  return *seat;
}

}  // namespace

Recovery recover(History history, Replica& replica, KeptTable* unseen, KeptPool* pool) {
  const auto stand_in = history.stand_in();
  const bool ahead = replica.position() > 0;
  const auto checkpoint = stand_in && ahead ? nullptr : history.open_checkpoint();
  if (checkpoint && !ahead) load_checkpoint(*checkpoint, replica);
  if (checkpoint && ahead) checkpoint->check_rest();
  const std::uint64_t start = stand_in ? stand_in->position : checkpoint ? checkpoint->header().position : 0;
  if (replica.position() < start) throw shm::Damaged("its shared table is older than its checkpoint");
  std::uint64_t position = start;
  Recovery recovery{scan_journal(history, start, [&](shm::Run run) {
    const std::uint64_t applied = replica.position() - position;
    position += run.count;
    take_entries(run, applied);
    if (run.count > 0) replica.apply(entries_of(run, replica.position(), pool));
    if (unseen != nullptr) unseen->publish_if_due(replica);
  })};
  if (pool != nullptr) recovery.journal_bytes = pool->bytes_from(start);
  std::uint64_t next = recovery.end.position;
  const std::vector<std::uint64_t> firsts = history.journals();
  for (auto first = firsts.rbegin(); first != firsts.rend() && next > start; next = *first++) {
    if (const auto file = history.files.open(journal_name(*first), Directory::Open::read)) {
      recovery.journal_bytes += file->size();
    }
  }
  return recovery;
}

Keeper::Keeper(const ObjectLog& object, const Manifest& manifest, Replica& replica, const Recovery& recovery,
               shm::Locks& locks, Background& background, KeptTable* table)
    : object_(checked(object, recovery.end.position)),
      manifest_(manifest),
      replica_(replica),
      table_(table),
      pool_(table != nullptr ? table->pool() : nullptr),
      locks_(locks),
      reader_(object.log),
      reclaimer_(object.log),
      journal_(object.history, object.durability, recovery.end),
      checkpointer_(object.history, on_disk(), manifest.retain, background),
      proposer_(object, daemon_seat(object.log, locks), random_number()),
      journal_bytes_(recovery.journal_bytes) {
  object.log.header().checkpoint.set(checkpointer_.position());
  if (pool_ != nullptr && !on_disk())
    checkpointer_.pooled_from = [this](std::uint64_t position) { return pool_->bytes_from(position); };
  if (table_ != nullptr) largest_table_ = table_->published().bytes;
  journal_what_the_table_has(recovery.end.position);
  publish();
}

// A journal in memory lasts no longer than the pool, so it takes the stub.
void Keeper::journal(const shm::Run& logged, const shm::Run& entries) {
  // The entry was applied where it stands, in memory that others can write.
  if (shm::is_stub(logged)) shm::check_pooled_entry(logged, entries.bytes);
  if (before_journal) before_journal(entries);
  const std::size_t buffered = journal_.buffered_bytes();
  journal_.add(on_disk() ? entries : logged);
  journal_bytes_ += entries.bytes.size();
  replayed_bytes_ += std::max(logged.bytes.size(), journal_.buffered_bytes() - buffered);
}

// The last keeper published these entries in its table before it had committed them.
void Keeper::journal_what_the_table_has(std::uint64_t from) {
  while (from < replica_.position()) {
    const auto run = reader_.read(from, replica_.position());
    if (!run) throw shm::Damaged("its floor was overwritten");
    journal(*run, entries_of(*run, from, pool_));
    from += run->count;
  }
}

void Keeper::replay_once(std::uint64_t tail) {
  const auto run = reader_.read(replica_.position(), tail);
  if (!run) throw shm::Damaged("its floor was overwritten");
  // Applied first: an entry that is impossible, or that crashes the type, never reaches history.
  const shm::Run entries = entries_of(*run, replica_.position(), pool_);
  replica_.apply(entries);
  journal(*run, entries);
  if (table_ != nullptr && object_.durability != Durability::sync) table_->publish_if_due(replica_);
}

template <class Work>
void Keeper::while_live(Work work) {
  if (object_.log.header().status.load() != shm::Status::live) return;
  try {
    work();
  } catch (const Error&) {
    if (object_.log.header().status.load() == shm::Status::live) throw;  // else it was closed just now
  }
}

// A table's deadline may be that of a key which has expired already, or has been written again.
bool Keeper::tick_is_due() {
  const auto reached = [&] {
    return replica_.deadline() != Time::max() && object_.clock() >= replica_.deadline();
  };
  if (table_ == nullptr || !reached()) return reached();
  const bool more = table_->free_expired(kRoundBytes / 2);
  replica_.jump_to(replica_.position(), replica_.now());
  return !more && reached();
}

// What callers with no replica, and dead ones, cannot do for themselves.
void Keeper::help() {
  while_live([&] {
    if (const auto undecided = replica_.undecided()) {
      if (proposed_for_ == undecided) return;
      replica_.propose_outcome(outcome_, object_.log.geometry().max_invocation);
      if (proposer_.try_place(outcome_)) proposed_for_ = undecided;
    } else if (tick_is_due()) {
      proposer_.try_tick();
    }
  });
}

void Keeper::drain() {
  for (const bool first : {true, false}) {
    const std::uint64_t tail = object_.log.find_tail(replica_.position());
    while (replica_.position() < tail) replay_once(tail);
    if (first) help();
  }
}

// Whether the journal's buffer holds so many groups. A group is a small part of the log, so that the floor
// can follow closely; on disk it is larger, since each one costs a sync.
bool Keeper::holds(unsigned groups) const {
  const std::uint64_t bytes =
      std::min<std::uint64_t>(manifest_.log_size / 16, on_disk() ? 2 << 20 : 512 << 10);
  const std::uint64_t entries = object_.log.geometry().cells / 16;
  return journal_.buffered_entries() > 0 &&
         (journal_.buffered_bytes() >= groups * bytes || journal_.buffered_entries() >= groups * entries);
}

// While a commit is on its way the next one grows, so a disk that is behind gets fewer and larger ones.
bool Keeper::buffer_full() const { return holds(!journal_.writing() ? 1 : on_disk() ? 6 : 2); }

std::uint64_t Keeper::checkpoint_threshold() const {
  return std::max(checkpointer_.bytes(), on_disk() ? manifest_.log_size : manifest_.log_size / 2);
}

std::uint64_t Keeper::reclaimable() const {
  return table_ != nullptr ? std::min(committed(), table_->published().position) : committed();
}

// If checkpoints fail or hang, the floor stops and the log fills before the disk does. What the log holds is
// still committed.
void Keeper::reclaim(bool everything) {
  const std::uint64_t limit = std::max<std::uint64_t>(8 * checkpoint_threshold(), 256 << 20);
  if (journal_bytes_ > limit) return;
  reclaimer_.reclaim(reclaimable(), everything);
  // Stubs take so little of the log that nothing else would make the floor pass them.
  if (pool_ != nullptr && pool_->bytes_from(object_.log.header().floor.load()) > manifest_.log_size / 2)
    reclaimer_.reclaim(std::min(reclaimable(), pool_->position_leaving(manifest_.log_size / 4)), true);
}

void Keeper::publish() {
  journal_bytes_ += journal_.take_overhead();
  const bool grew = std::exchange(published_, committed()) != committed();
  if (grew) {
    tail_at_commit_ = object_.log.find_tail(replica_.position());
    object_.log.header().durable.store(published_);
  }
  publish_table();
  shm::Event& journaled = object_.log.header().journaled;
  // Those who map the segment read-only cannot arm it.
  if (grew) journaled.armed() ? journaled.notify() : journaled.ring();
}

// Under `sync` no client may see an entry before `durable` says so.
void Keeper::publish_table() {
  if (table_ == nullptr || (object_.durability == Durability::sync && published_ < replica_.position()))
    return;
  table_->publish(replica_);
  table_->show_progress();
}

// Compaction gets more time than the round's replay took, so that waste cannot outgrow it.
bool Keeper::keep_table(Clock::time_point now, std::uint64_t replayed) {
  if (replayed > 0) last_replay_ = now;
  bool more = false;
  while_live([&] { more = table_->evict(proposer_); });
  more |= table_->tend(now, kRoundBytes / 2 + 4 * replayed, now - last_replay_ > 500ms);
  replica_.jump_to(replica_.position(), replica_.now());  // its deadline may have moved
  publish_table();
  if (pool_ != nullptr) keep_pool(now);
  if (checkpointer_.bytes() > manifest_.log_size / 4 && served(requests_) && stand_in()) request_checkpoint();
  shed_history(now - last_replay_ > 2s);
  return more;
}

void Keeper::forget_pooled_entries() {
  const std::uint64_t floor = object_.log.header().floor.load();
  pool_->forget_entries(on_disk() ? floor : std::min(floor, checkpointer_.oldest_entry()));
}

void Keeper::keep_pool(Clock::time_point now) {
  forget_pooled_entries();
  pool_->tend(object_.log, proposer_.seat(), replica_.position(), now);
}

// A `memory` object's history is in shared memory. Once most of a large state has gone, so does the history
// of it, unless somebody has asked for a certain amount or may be reading it.
void Keeper::shed_history(bool idle) {
  const std::uint64_t bytes = table_->published().bytes;
  largest_table_ = std::max(largest_table_, bytes);
  if (on_disk() || !idle) return;
  if (largest_table_ > manifest_.log_size / 8 && bytes < largest_table_ / 4) {
    largest_table_ = bytes;
    shedding_ = request_checkpoint();
  }
  if (!shedding_ || !served(*shedding_) || manifest_.retain != manifest_.log_size ||
      locks_.held_by_another(shm::kReadersLock))
    return;
  shedding_.reset();
  make_room();
}

void Keeper::make_room() {
  try {
    // A reader with no slot does not show what it is copying.
    const auto freed_by =
        locks_.held_by_another(shm::kReadersLock) ? Clock::now() - 1s : Clock::time_point::max();
    if (table_ != nullptr) table_->give_back(freed_by);
    if (!on_disk()) checkpointer_.trim(0);
    if (pool_ == nullptr) return;
    forget_pooled_entries();
    pool_->give_back(object_.log, proposer_.seat(), table_->published().position, freed_by);
  } catch (const Error&) {
    // Whoever needed the room reports that there is none.
  }
}

// A small state is saved whole, which costs little and which the library of release 0.1 can read.
std::optional<StandIn> Keeper::stand_in() const {
  if (table_ == nullptr || on_disk()) return std::nullopt;
  if (table_->published().bytes <= manifest_.log_size / 4 &&
      (pool_ == nullptr || pool_->bytes_from(checkpointed()) == 0))
    return std::nullopt;
  const auto name = table_->shared_name();
  return name ? std::optional{StandIn{table_->published().position, *name}} : std::nullopt;
}

// Somebody who waits gets a commit at once, but not before the keeper has a group or all that there is.
void Keeper::write_journal(Clock::time_point now, bool at_tail) {
  const shm::Header& header = object_.log.header();
  journal_.finish(buffer_full() || (at_tail && header.room.armed() && !holds(1)));
  if (journal_.writing()) return;
  const bool sync = object_.durability == Durability::sync;
  const bool overdue = now - last_commit_ >= kCommitInterval;
  const bool awaited = sync || header.journaled.armed() || header.room.armed();
  if (journal_.buffered_entries() == 0 && !journal_.unfinished()) {
    if (overdue) journal_.vouch();
  } else if ((awaited && at_tail) || overdue || holds(1) || journal_.unfinished()) {
    last_commit_ = now;
    journal_.start();
    journal_.finish(sync);
  }
}

// True if it has just ended. A slice is as long as the round's replay, so that a checkpoint keeps pace with
// the journal if the disk can. Writers of a `sync` object wait for the keeper, so there the least one is
// short.
bool Keeper::continue_checkpoint() {
  if (!checkpointer_.running() || !checkpoint_is_journaled()) return false;
  journal_.cut_if_due();
  const std::uint64_t least = object_.durability == Durability::sync ? kRoundBytes / 8 : 2 * kRoundBytes;
  const std::uint64_t replayed = replayed_bytes_ - std::exchange(sliced_at_, replayed_bytes_);
  if (!checkpointer_.poll(std::max(std::min(least, manifest_.log_size / 16), replayed))) return false;
  journal_bytes_ -= bytes_being_saved_;
  if (std::exchange(requests_served_, requests_being_saved_) < requests_being_saved_)
    reclaimer_.reclaim(reclaimable(), true);
  object_.log.header().checkpoint.set(checkpointed());
  diagnose(Level::debug, object_.name, ": checkpoint of ", checkpointed(), " entries, ",
           size_text(checkpointer_.bytes()));
  return true;
}

void Keeper::start_checkpoint_if_due() {
  if (checkpointer_.running() || (served(requests_) && journal_bytes_ < checkpoint_threshold())) return;
  // It starts where a group ends, and the journal goes on in a new file from there. Nothing waits for that.
  if (journal_fault_.text.empty() && journal_.buffered_entries() > 0) journal_.start();
  if (journal_.buffered_entries() > 0) return;
  if (checkpoint_fault_.text.empty()) journal_.cut_here();  // not a file for each retry
  sliced_at_ = replayed_bytes_;
  bytes_being_saved_ = journal_bytes_;
  requests_being_saved_ = requests_;
  if (const auto table = stand_in()) return checkpointer_.start(*table);
  // For a type that is not saved in slices: after a fork each page that the keeper writes is a fault. A state
  // that is small beside the log is saved sooner without one, and long before the log can fill. But `sync`
  // writers would wait meanwhile.
  const bool small = checkpointer_.bytes() > 0 && checkpointer_.bytes() <= manifest_.log_size / 8;
  checkpointer_.start(replica_, small && object_.durability != Durability::sync);
}

bool Keeper::checkpoint_work_due() const {
  if (checkpointer_.running()) return checkpointer_.slice_due() && checkpoint_is_journaled();
  return !served(requests_) && journal_.buffered_entries() == 0;
}

template <class Work>
void Keeper::attempt(Fault& fault, Clock::time_point now, Work work) {
  if (now < fault.retry_at) return;
  const std::string before = storage_error();
  try {
    if (work()) fault.text.clear();
  } catch (const Error& error) {
    fault = {error.what(), now + 250ms};
    try {
      // Room for what is needed comes before history that is merely wanted.
      if (lacks_room(error)) checkpointer_.trim(0);
    } catch (const Error&) {
      // The first error is the one to report.
    }
  }
  if (!before.empty() || !storage_error().empty()) shm::show_storage_error(object_.log, storage_error());
  if (storage_error() == before) return;
  if (storage_error().empty()) return diagnose(Level::info, object_.name, ": storage works again");
  diagnose(Level::error, object_.name, ": ", storage_error(), "; trying again until it works");
}

bool Keeper::step(Clock::time_point now) {
  const std::uint64_t tail = object_.log.find_tail(replica_.position());
  const std::uint64_t progress = replica_.position() + committed();
  const std::uint64_t replayed_before = replayed_bytes_;
  const std::uint64_t enough = replayed_bytes_ + kRoundBytes;
  while (replica_.position() < tail && replayed_bytes_ < enough && !buffer_full()) replay_once(tail);
  if (replica_.position() == tail) help();

  attempt(journal_fault_, now, [&] {
    const std::uint64_t before = committed();
    write_journal(now, replica_.position() == tail);
    return committed() > before || !journal_.unfinished();
  });
  publish();
  // In full shared memory, what the table takes must come out of the log and the journal.
  const bool frugal = table_ != nullptr && table_->crowded() && replica_.position() + committed() > progress;
  const bool trims =
      trimmer_.due(tail, now) || (frugal && object_.log.lazy() && !locks_.held_by_another(shm::kReadersLock));
  reclaim(trims);
  if (trims) trimmer_.trim();
  if (frugal && served(requests_) && stand_in()) request_checkpoint();
  const bool table_work = table_ != nullptr && keep_table(now, replayed_bytes_ - replayed_before);
  attempt(checkpoint_fault_, now, [&] {
    if (continue_checkpoint()) {
      if (table_ != nullptr && table_->crowded()) make_room();
      return true;
    }
    start_checkpoint_if_due();
    return false;
  });
  return table_work || (replica_.position() < tail && replica_.position() + committed() > progress) ||
         (now >= checkpoint_fault_.retry_at && checkpoint_work_due());
}

void Keeper::reap() {
  shm::Header& header = object_.log.header();
  if (const std::uint32_t reaped = shm::reap(object_.log, locks_)) {
    header.reaped.set(header.reaped.get() + reaped);
    header.room.notify();
    diagnose(Level::info, object_.name, ": freed the slots of ", reaped, " dead client",
             reaped == 1 ? "" : "s");
  }
  if (replica_.type().clients != nullptr) log_departures();
}

// It asks the state and remembers nothing. So it also finds a client whose slot another has taken, one that a
// killed keeper had reaped, and those of an earlier segment. What the log has no room for waits for the next
// round.
void Keeper::log_departures() {
  const std::uint64_t tail = object_.log.find_tail(replica_.position());
  while (replica_.position() < tail && !buffer_full()) replay_once(tail);
  std::vector<ClientId> clients = replica_.type().clients(replica_.state());
  std::ranges::sort(clients);
  clients.erase(std::unique(clients.begin(), clients.end()), clients.end());
  const auto& methods = replica_.type().description.methods;
  const auto method = std::ranges::find(methods, kClientGone, &MethodDescription::name);
  while_live([&] {
    for (const ClientId client : clients) {
      if (object_.has_client(client)) continue;
      outcome_.begin(static_cast<std::uint8_t>(method - methods.begin()), method->stamped).write(client);
      outcome_.finish(false);
      if (!proposer_.try_place(outcome_)) return;
    }
  });
}

void Keeper::flush() {
  drain();
  journal_.flush();
  publish();
}

void Keeper::close() {
  checkpointer_.cancel();
  flush();
  journal_.close();
  reclaim();
}

void Keeper::conclude() {
  drain();
  try {
    journal_.close();
  } catch (const Error&) {
    // The checkpoint holds it all. Only readers of old entries will find a gap.
  }
  checkpointer_.write_now(replica_);
  // The pool stays with the segment, so nobody could read the entries that refer to it.
  if (pool_ != nullptr && !on_disk() && pool_->bytes_from(0) > 0) checkpointer_.trim(0);
  object_.log.header().durable.store(replica_.position());
  object_.log.header().journaled.notify();
}

}  // namespace unilog::daemon
