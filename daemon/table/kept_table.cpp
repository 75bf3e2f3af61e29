#include "daemon/table/kept_table.hpp"

#include "shm_layout/slots.hpp"

namespace unilog::daemon {
namespace {

using namespace std::chrono_literals;

constexpr std::size_t kEvictionBytes = 16 << 10;  // of one entry
constexpr std::size_t kEvictionsAtOnce = 64;      // entries

}  // namespace

KeptTable::KeptTable(TableSpace& space, const KeyedType& keyed, std::uint64_t max_bytes,
                     const TableTuning& tuning, KeptPool* pool)
    : keyed_(keyed),
      max_bytes_(max_bytes),
      tuning_(tuning),
      pool_(pool),
      writer_(space, tuning_, max_bytes != 0, pool) {}

Replica KeptTable::make_replica() {
  Replica replica(keyed_, writer_);
  replica.jump_to(published().position, Time{std::chrono::nanoseconds{published().now}});
  for (std::uint32_t slot = 0; slot < published().slots; ++slot) {
    Replica::Response& response = replica.responses().emplace_back();
    if (const auto stored = writer_.response(slot)) {
      Reader in(*stored);
      response.after = in.read<std::uint64_t>();
      response.bytes.raw(in.rest());
    }
    stored_after_.push_back(response.after);
  }
  return replica;
}

void KeptTable::use_board(const shm::Log& log, const shm::Board& board, const Replica& replica) {
  log_ = &log;
  board_ = board;
  board.header().seed.set(seed());
  meter_ = {&board.tally(shm::daemon_slot(log)), board.uses(), seed()};
  keyed_.set_meter(replica.state(), &meter_);
  writer_.count_uses_in(board.uses());
}

void KeptTable::publish(Replica& replica) {
  if (replica.position() != published().position) {
    const std::vector<Replica::Response>& responses = replica.responses();
    stored_after_.resize(responses.size());
    for (std::uint32_t slot = 0; slot < responses.size(); ++slot) {
      if (std::exchange(stored_after_[slot], responses[slot].after) == responses[slot].after) continue;
      response_.truncate();
      response_.write(responses[slot].after);
      response_.raw(responses[slot].bytes.bytes());
      writer_.store_response(slot, response_.bytes());
    }
    if (response_.size() > tuning_.slack_bytes) response_ = Writer();
  } else if (!writer_.changed()) {
    return;
  }
  writer_.publish(replica.position());
  if (writer_.grace_is_over()) writer_.move_horizon();
}

void KeptTable::show_progress() {
  if (!board_) return;
  shm::BoardHeader& header = board_->header();
  if (header.position.get() == published().position && header.items.get() == published().items) return;
  header.items.set(published().items);
  header.bytes.set(published().bytes);
  header.evicted.set(published().evicted);
  header.position.set(published().position);
  std::atomic_thread_fence(std::memory_order_seq_cst);  // a writer arms the event and then reads the position
  header.applied.notify();
}

// Writes that the keeper has not applied yet come on top, so it aims a little below the limit.
void KeptTable::choose_victims() {
  const auto staying = [&] { return writer_.totals().bytes - writer_.doomed_bytes(); };
  if (staying() <= max_bytes_ - max_bytes_ / 32) return;
  const std::size_t longest = log_->geometry().max_invocation;
  Writer arguments;
  Writer calls;
  BatchEncoder encoder;
  const auto end_batch = [&] {
    if (calls.size() == 0) return;
    evictions_.emplace_back().begin(kBatch, false).raw(calls.bytes());
    evictions_.back().finish(false);
    calls.truncate();
    encoder = {};
  };
  while (staying() > max_bytes_ - max_bytes_ / 32 - max_bytes_ / 256 &&
         evictions_.size() < kEvictionsAtOnce) {
    const auto victim = writer_.take_victim();
    if (!victim) break;
    arguments.truncate();
    const std::uint8_t method = keyed_.write_eviction(arguments, victim->key, victim->value);
    const std::size_t size = CallRun::kHeadBytes + arguments.size();
    if (size > longest) continue;  // no entry can name a key that fills one by itself
    if (calls.size() + size > std::min(longest, kEvictionBytes)) end_batch();
    const std::size_t start = calls.size();
    calls.raw(arguments.bytes());
    encoder.end_call(calls, method, start);
  }
  end_batch();
}

bool KeptTable::evict(Proposer& proposer) {
  if (max_bytes_ == 0 || !board_) return false;
  choose_victims();
  const std::size_t before = evictions_.size();
  for (; !evictions_.empty(); evictions_.pop_front()) {
    evictions_.front().add_flag(kHasAddedMethod);
    if (!proposer.try_place(evictions_.front())) break;
  }
  return evictions_.size() < before;
}

bool KeptTable::tend(Clock::time_point now, std::uint64_t bytes, bool idle) {
  const bool expiring = writer_.free_expired(bytes);
  const bool compacting = !expiring && writer_.compact(bytes, idle);
  if (now >= horizon_due_ && writer_.horizon_is_behind()) {
    horizon_due_ = now + 20ms;
    writer_.move_horizon();
  }
  if (now >= giving_due_) {
    giving_due_ = now + 250ms;
    give_back(now - 1s);
  }
  return expiring || compacting;
}

void KeptTable::give_back(Clock::time_point freed_by) {
  std::uint64_t oldest = UINT64_MAX;
  for (std::uint32_t slot = 0; board_ && slot < shm::client_slots(*log_); ++slot) {
    if (log_->slot(slot).epoch.get() != 0 && shm::in_use(log_->slot(slot).state.load()))
      oldest = std::min(oldest, board_->tally(slot).version.get());
  }
  writer_.heap().give_back(freed_by, oldest);
}

}  // namespace unilog::daemon
