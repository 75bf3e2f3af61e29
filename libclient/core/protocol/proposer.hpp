// Puts requests in the log for the holder of a slot. It needs no replica.
#pragma once

#include "libclient/core/protocol/object_log.hpp"
#include "libclient/core/replay/entry.hpp"
#include "shm_layout/appender.hpp"

namespace unilog::detail {

class Proposer {
 public:
  Proposer(const ObjectLog& object, shm::Seat seat, std::uint64_t seed,
           unsigned fast_attempts = shm::Appender::kFastAttempts)
      : object_(object), seat_(seat), appender_(object.log, seat, fast_attempts), seeds_({}, seed) {}

  shm::Seat seat() const { return seat_; }
  void seen(std::uint64_t tail) { appender_.seen(tail); }

  // The finished request's position. Empty, with no effect, if there is no room.
  std::optional<std::uint64_t> try_place(Request& request) {
    shm::Header& header = object_.log.header();
    if (request.header().size > object_.log.geometry().max_invocation) refuse_size(request);
    object_.check_writable();
    if ((request.header().flags & kStamped) != 0) {
      request.set_stamp({object_.clock().time_since_epoch().count(), seeds_.random()});
    }
    const std::string_view entry = request.from_slot(seat_.slot);
    const auto position =
        entry.size() < shm::kSmallestPooled ? appender_.append(entry) : append_long(request);
    if (!position) return std::nullopt;
    header.appended.notify();
    header.doorbell.notify();
    // The daemon closes a log by setting the status and then finding the tail. So if the status is still
    // live, this entry is below that tail.
    if (header.status.load() != shm::Status::live) closed_under(*position);
    return position;
  }

  // Waits for room. Throws Error(log_full), with no effect, if the time runs out.
  std::uint64_t place(Request& request, std::chrono::nanoseconds timeout) {
    const auto position = try_place(request);
    return position ? *position : wait_and_place(request, timeout);
  }

  // Lets expiry catch up with the clock, if the log takes it at once.
  std::optional<std::uint64_t> try_tick();

  // For what goes wrong after the entry is in the log.
  [[noreturn]] void throw_unknown(std::uint64_t position, const std::string& cause) const;

 private:
  std::optional<std::uint64_t> append_long(Request& request);
  std::uint64_t wait_and_place(Request& request, std::chrono::nanoseconds timeout);
  [[noreturn]] void refuse_size(const Request& request) const;
  [[noreturn]] void closed_under(std::uint64_t position) const;

  const ObjectLog& object_;
  shm::Seat seat_;
  shm::Appender appender_;
  Context seeds_;
  Request tick_;
};

}  // namespace unilog::detail
