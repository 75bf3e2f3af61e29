#include "libclient/core/protocol/replica_driver.hpp"

namespace unilog::detail {
namespace {

// Asks the keeper to keep, while a call lasts, the entries that its replica has yet to apply, and not to give
// their memory back.
class Epoch {
 public:
  Epoch(shm::Slot& slot, const Replica& replica) : slot_(slot) { slot_.epoch.set(replica.position() + 1); }
  Epoch(const Epoch&) = delete;
  Epoch& operator=(const Epoch&) = delete;
  ~Epoch() { slot_.epoch.set(0); }

 private:
  shm::Slot& slot_;
};

// A write also leaves its replica's position in the slot.
class WriteEpoch {
 public:
  WriteEpoch(shm::Slot& slot, const Replica& replica)
      : epoch_(slot, replica), slot_(slot), replica_(replica) {}
  WriteEpoch(const WriteEpoch&) = delete;
  WriteEpoch& operator=(const WriteEpoch&) = delete;
  ~WriteEpoch() { slot_.replayed.set(replica_.position()); }

 private:
  Epoch epoch_;
  shm::Slot& slot_;
  const Replica& replica_;
};

}  // namespace

ReplicaDriver::ReplicaDriver(const ObjectLog& object, Replica& replica, Proposer* proposer,
                             std::chrono::nanoseconds timeout)
    : object_(object), replica_(replica), proposer_(proposer), timeout_(timeout), entries_(object) {
  const std::uint32_t slot = proposer != nullptr ? proposer->seat().slot : Replica::kNoSlot;
  replica.keep_responses_of(slot);
  entries_.segment().set_own_slot(slot);
}

// For the holder of a slot, outside a write.
void ReplicaDriver::catch_up(std::uint64_t target) {
  if (replica_.position() >= target) return;
  const Epoch epoch(object_.log.slot(proposer_->seat().slot), replica_);
  shm::fence_around_epoch();
  entries_.catch_up(replica_, target);
}

void ReplicaDriver::refresh_to(std::uint64_t target) {
  if (proposer_ == nullptr) return entries_.catch_up(replica_, target);
  catch_up(target);
  proposer_->seen(replica_.position());
  // Expiry takes effect through the log, or two readers could disagree on it. Under `sync` that would be a
  // wait for the disk, so it is left to the keeper.
  if (replica_.deadline() != Time::max() && object_.durability != Durability::sync && !replica_.undecided() &&
      object_.clock() >= replica_.deadline()) {
    if (const auto tick = proposer_->try_tick()) catch_up(*tick + 1);
  }
}

inline void ReplicaDriver::replay_through(const Request& request, std::uint64_t position) {
  if (object_.durability == Durability::sync) object_.wait_durable(position + 1, timeout_);
  if (replica_.position() < position) entries_.catch_up(replica_, position);
  if (replica_.position() == position) replica_.apply({request.bytes(), 1});
}

std::string_view ReplicaDriver::await(const Request& request, std::uint64_t position) {
  const WriteEpoch epoch(object_.log.slot(proposer_->seat().slot), replica_);
  if (replica_.position() < position) shm::fence_around_epoch();
  return respond(request, position);
}

std::string_view ReplicaDriver::respond(const Request& request, std::uint64_t position) {
  try {
    replay_through(request, position);
    for (;;) {
      if (const auto response = replica_.response(proposer_->seat().slot, position)) return *response;
      // It waits behind a decided method, or is one. Each round helps the oldest such entry to its outcome.
      if (replica_.undecided().value_or(UINT64_MAX) > position) throw shm::Damaged("a response is missing");
      replica_.propose_outcome(outcome_, object_.log.geometry().max_invocation);
      replay_through(outcome_, proposer_->place(outcome_, timeout_));
    }
  } catch (const UnknownMethod& error) {
    proposer_->throw_unknown(position, error.as_mismatch(object_.name).what());
  } catch (const std::exception& error) {
    proposer_->throw_unknown(position, error.what());
  }
}

std::string_view ReplicaDriver::call(Request& request) {
  // What stopped the replay would most likely cost this write its response, so it must not be made.
  if (replica_.take_failure()) [[unlikely]]
    refresh();
  // It needs no fence: placing the entry has the effect of one.
  const WriteEpoch epoch(object_.log.slot(proposer_->seat().slot), replica_);
  return respond(request, proposer_->place(request, timeout_));
}

bool post(const ObjectLog& object, Proposer& proposer, Request& request, bool wait,
          std::chrono::nanoseconds timeout) {
  const auto position = wait ? proposer.place(request, timeout) : proposer.try_place(request);
  if (position && object.durability == Durability::sync) {
    try {
      object.wait_durable(*position + 1, timeout);
    } catch (const std::exception& error) {
      proposer.throw_unknown(*position, error.what());
    }
  }
  return position.has_value();
}

}  // namespace unilog::detail
