// The universal construction: place the invocation, then replay a private replica up to it.
#pragma once

#include "libclient/src/feed.hpp"
#include "libclient/src/proposer.hpp"

namespace unilog::detail {

class Client {
 public:
  // Without a proposer it only reads.
  Client(const Object& object, Replica& replica, Proposer* proposer, std::chrono::nanoseconds timeout);

  // Whether `refresh` would have nothing to do.
  bool is_current() const {
    const std::uint64_t position = replica_.position();
    return !object_.log.decided(position, object_.log.cell(position)) &&
           object_.log.header().status.load() <= shm::Status::read_only && replica_.deadline() == Time::max();
  }

  // A read: after this the replica has every write that was complete when it began.
  void refresh() {
    const std::uint64_t target = object_.visible(replica_.position());
    object_.check_readable();
    if (target != replica_.position() || replica_.deadline() != Time::max()) refresh_to(target);
  }

  // A write of a request that was finished with `respond`. The response lasts until the replica moves on.
  std::string_view call(Request& request);

  // The second half of `call`, for a request that the proposer has placed.
  std::string_view await(const Request& request, std::uint64_t position);

 private:
  void refresh_to(std::uint64_t target);
  void replay_through(const Request& request, std::uint64_t position);

  const Object& object_;
  Replica& replica_;
  Proposer* proposer_;
  std::chrono::nanoseconds timeout_;
  Feed feed_;
  Request outcome_;
};

// A write with no response. It needs no replica, but the type must have no decided method. False if there is
// no room and `wait` is not set.
bool post(const Object& object, Proposer& proposer, Request& request, bool wait,
          std::chrono::nanoseconds timeout);

}  // namespace unilog::detail
