#include "daemon/standby/placer.hpp"

#include <unistd.h>

#include "libclient/core/os/text.hpp"

namespace unilog::daemon {
namespace {

shm::Seat take_seat(const shm::Log& log, shm::Locks& locks) {
  const auto seat = shm::claim_client_slot(log, locks);
  if (!seat) throw Error(Errc::no_slot, "following takes a client slot, and none is free; close a handle");
  log.slot(seat->slot).pid.set(static_cast<std::uint64_t>(getpid()));
  return *seat;
}

}  // namespace

Placer::Placer(const ObjectLog& object, shm::Locks& locks)
    : object_(object),
      seat_(take_seat(object.log, locks)),
      allocator_(object.log, seat_),
      position_(object.log.tail()) {}

Placer::~Placer() {
  try {
    shm::vacate(object_.log, seat_);
  } catch (const shm::Damaged&) {
    // The keeper finds that too.
  }
}

bool Placer::try_place(std::string_view entry) {
  const shm::Log& log = object_.log;
  if (position_ + log.geometry().slots > log.header().floor.load() + log.geometry().cells) return false;
  lacks_memory_ = position_ >= log.back_cells(position_);
  if (lacks_memory_) return false;
  const std::uint64_t offset = allocator_.write(entry);
  lacks_memory_ = offset == 0 && allocator_.lacks_memory();
  if (offset == 0) return false;
  const std::uint64_t word = log.cell(position_);
  if (log.decided(position_, word) || log.prepare(position_, &log.slot(seat_.slot)) != 0 ||
      !log.propose(position_, word, offset, false)) {
    throw shm::Damaged("a process has written to a follower's log");
  }
  allocator_.placed(position_++);
  return true;
}

void Placer::tell() const {
  object_.log.header().appended.notify();
  object_.log.header().doorbell.notify();
}

void Placer::place(std::uint64_t first, std::string_view entries) {
  if (first > position_) return;
  for (std::uint64_t position = first; !entries.empty(); ++position) {
    const bool whole = entries.size() >= sizeof(shm::EntryHeader);
    const auto header = whole ? shm::EntryHeader::at(entries.data()) : shm::EntryHeader{};
    if (header.padded_size() > entries.size() || header.size > object_.log.geometry().max_invocation ||
        (header.flags & shm::EntryHeader::kChained) != 0) {
      throw Error(Errc::damaged, cat("entry ", position, " of the stream has an impossible size or flag"));
    }
    const std::string_view entry = entries.substr(0, header.padded_size());
    entries.remove_prefix(entry.size());
    if (position < position_ || try_place(entry)) continue;
    tell();
    const auto placed = [&] { return try_place(entry); };
    if (!object_.wait(object_.log.header().room, Deadline(std::chrono::seconds{30}), true, placed)) {
      if (lacks_memory_) {
        throw Error(Errc::log_full,
                    "its log cannot grow because shared memory is full; free some of /dev/shm, or enlarge it "
                    "(Docker: --shm-size)");
      }
      throw Error(Errc::log_full, "its log is full; " + object_.keeper_advice());
    }
  }
  tell();
}

}  // namespace unilog::daemon
