// The universal construction: place the invocation, then replay a private replica up to it.
#pragma once

#include "libclient/src/feed.hpp"
#include "libclient/src/proposer.hpp"

namespace unilog::detail {

class Client {
 public:
  // Without a proposer it only reads.
  Client(const Object& object, Replica& replica, Proposer* proposer, std::chrono::nanoseconds timeout);

  // The state, if `refresh` would have nothing to do and has said so before; otherwise null.
  const void* if_current() const {
    __builtin_prefetch(last_.likely_node);
    return last_.cell->load() == last_.undecided && status_.load() <= shm::Status::read_only ? last_.state
                                                                                             : nullptr;
  }

  // What `if_current` looks at, for a handle to do the same.
  Shortcut shortcut() const {
    const shm::Status status = status_.load();
    if (status > shm::Status::read_only) return {};
    static_assert(sizeof(shm::Word) == sizeof(std::uint64_t) && sizeof status_ == sizeof(std::uint32_t));
    return {last_.state,
            reinterpret_cast<const std::atomic<std::uint64_t>*>(last_.cell),
            last_.undecided,
            reinterpret_cast<const std::atomic<std::uint32_t>*>(&status_),
            static_cast<std::uint32_t>(status),
            last_.likely_node};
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
  // The replica changes only by an entry at or after its position, and each of those comes after the CAS on
  // this cell. So while the cell holds this word, the rest is still true.
  struct LastState {
    const shm::Word* cell;
    std::uint64_t undecided = 0;
    const void* state = nullptr;
    const char* likely_node = nullptr;
  };

  void note_state() {
    const shm::Word& cell = object_.log.cell_word(replica_.position());
    const std::uint64_t word = cell.load();
    const bool lasts = !object_.log.decided(replica_.position(), word) && replica_.deadline() == Time::max();
    last_ = {&cell, word, lasts ? replica_.state() : nullptr, feed_.segment().likely_node()};
  }

  void refresh_to(std::uint64_t target);
  void replay_through(const Request& request, std::uint64_t position);

  const Object& object_;
  Replica& replica_;
  Proposer* proposer_;
  std::chrono::nanoseconds timeout_;
  Feed feed_;
  Request outcome_;
  const shm::Atomic<shm::Status>& status_ = object_.log.header().status;
  LastState last_{&object_.log.cell_word(0)};
};

// A write with no response. It needs no replica, but the type must have no decided method. False if there is
// no room and `wait` is not set.
bool post(const Object& object, Proposer& proposer, Request& request, bool wait,
          std::chrono::nanoseconds timeout);

}  // namespace unilog::detail
