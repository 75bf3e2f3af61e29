#include "libclient/core/protocol/proposer.hpp"

#include "libclient/core/os/text.hpp"

namespace unilog::detail {

std::optional<std::uint64_t> Proposer::append_long(Request& request) {
  const std::string_view entry = request.bytes();
  std::optional<shm::Reference> reference;
  try {
    if (object_.pool != nullptr && object_.log.header().pool.load() == shm::kPoolOpen)
      reference = object_.pool->put(seat_, entry, request.gap());
  } catch (const std::runtime_error&) {
    // The log takes it without the pool.
  }
  if (!reference) {
    request.fill_gap();
    return appender_.append(entry);
  }

  const auto own = shm::EntryHeader::at(entry.data());
  const struct {
    shm::EntryHeader header;
    shm::Reference reference;
  } stub{{sizeof(shm::Reference), own.slot, own.method, shm::EntryHeader::kPooled}, *reference};
  const auto position = appender_.append({reinterpret_cast<const char*>(&stub), sizeof stub});
  if (!position) object_.pool->take_back(*reference);
  return position;
}

std::uint64_t Proposer::wait_and_place(Request& request, std::chrono::nanoseconds timeout) {
  object_.log.slot(seat_.slot).full_waits.increment();
  std::optional<std::uint64_t> position;
  const auto placed = [&] { return (position = try_place(request)).has_value(); };
  if (!object_.wait(object_.log.header().room, Deadline(timeout), true, placed)) {
    if (appender_.lacks_memory()) {
      throw Error(Errc::log_full, cat("the log of '", object_.name,
                                      "' cannot grow because shared memory is full, and the write had no "
                                      "effect; free some of /dev/shm, or enlarge it (Docker: --shm-size); ",
                                      object_.keeper_advice()));
    }
    throw Error(Errc::log_full, cat("the log of '", object_.name, "' is full, and the write had no effect; ",
                                    object_.keeper_advice()));
  }
  return *position;
}

std::optional<std::uint64_t> Proposer::try_tick() {
  if (object_.log.header().status.load() != shm::Status::live) return std::nullopt;
  tick_.begin(kTick, true);
  tick_.finish(false);
  try {
    return try_place(tick_);
  } catch (const Error&) {
    return std::nullopt;  // the log was closed just now, which is no reason for a read to fail
  }
}

void Proposer::throw_unknown(std::uint64_t position, const std::string& cause) const {
  throw Error(Errc::outcome_unknown, cat("the write is entry ", position, " of '", object_.name,
                                         "', but its outcome is unknown: ", cause));
}

void Proposer::refuse_size(const Request& request) const {
  throw Error(Errc::too_large, cat("an invocation of ", request.header().size, " bytes is too large: '",
                                   object_.name, "' takes ", object_.log.geometry().max_invocation,
                                   " (1 MiB, or a sixteenth of a log under 16M); split it"));
}

void Proposer::closed_under(std::uint64_t position) const {
  throw_unknown(position, "the object stopped taking writes at that moment; " + object_.keeper_advice());
}

}  // namespace unilog::detail
