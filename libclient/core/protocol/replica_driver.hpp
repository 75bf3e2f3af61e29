// The universal construction: place the invocation, then replay a private replica up to it.
#pragma once

#include "libclient/core/protocol/entry_reader.hpp"
#include "libclient/core/protocol/proposer.hpp"

namespace unilog::detail {

class ReplicaDriver {
 public:
  // Without a proposer it only reads.
  ReplicaDriver(const ObjectLog& object, Replica& replica, Proposer* proposer,
                std::chrono::nanoseconds timeout);

  // The state, if `refresh` would have nothing to do and has said so before; otherwise null.
  const void* if_current() const { return last_.if_current(); }

  // What `if_current` looks at, for a handle to do the same. It is read field by field: wide loads
  // of fields that were just stored would wait for every earlier store, cache misses and all.
  Shortcut shortcut() const {
    static_assert(sizeof *last_.cell == sizeof(std::uint64_t) &&
                  sizeof *last_.status == sizeof(std::uint32_t));
    const volatile auto& last = last_;
    return {last.state,
            reinterpret_cast<const std::atomic<std::uint64_t>*>(last.cell),
            last.undecided,
            reinterpret_cast<const std::atomic<std::uint32_t>*>(last.status),
            static_cast<std::uint32_t>(last.open),
            last.likely_node};
  }

  // A read: after this the replica has every write that was complete when it began.
  void refresh() {
    const std::uint64_t target = object_.visible(replica_.position());
    object_.check_readable();
    if (target != replica_.position() || replica_.deadline() != Time::max()) refresh_to(target);
    note_state();
  }

  // After this `if_current` gives null until the next `refresh`.
  void forget_state() { last_.state = nullptr; }

  // A write of a request that was finished with `respond`. The response lasts until the replica moves on.
  std::string_view call(Request& request);

  // The second half of `call`, for a request that the proposer has placed.
  std::string_view await(const Request& request, std::uint64_t position);

 private:
  void note_state() {
    const shm::Word& cell = object_.log.cell_word(replica_.position());
    const std::uint64_t word = cell.load();
    const shm::Atomic<shm::Status>& status = object_.log.header().status;
    const shm::Status open = status.load();
    const bool lasts = !object_.log.decided(replica_.position(), word) &&
                       replica_.deadline() == Time::max() && open <= shm::Status::read_only;
    last_ = {lasts ? replica_.state() : nullptr, &cell, word, &status, open,
             entries_.segment().likely_node()};
  }

  void refresh_to(std::uint64_t target);
  void catch_up(std::uint64_t target);
  std::string_view respond(const Request& request, std::uint64_t position);
  void replay_through(const Request& request, std::uint64_t position);

  const ObjectLog& object_;
  Replica& replica_;
  Proposer* proposer_;
  std::chrono::nanoseconds timeout_;
  EntryReader entries_;
  Request outcome_;
  ShortcutOver<shm::Word, shm::Atomic<shm::Status>, shm::Status> last_;
};

// A write with no response. It needs no replica, but the type must have no decided method. False if there is
// no room and `wait` is not set.
bool post(const ObjectLog& object, Proposer& proposer, Request& request, bool wait,
          std::chrono::nanoseconds timeout);

}  // namespace unilog::detail
