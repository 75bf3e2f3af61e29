// An open object as the protocol sees it: a log and a history. An Attachment makes one of a real segment and
// real files, and the simulator of its own.
#pragma once

#include <chrono>
#include <string>
#include <unilog/options.hpp>

#include "libclient/core/os/system.hpp"
#include "libclient/core/storage/history.hpp"
#include "shm_layout/pool.hpp"

namespace unilog::detail {

// The object goes on in another segment. Nothing has happened; attach again and repeat the call.
struct Moved : Error {
  explicit Moved(const std::string& name)
      : Error(Errc::closed, "object '" + name + "' is moving to a new segment; try again") {}
};

// CLOCK_BOOTTIME, which never jumps and which the vDSO serves without a system call. Each time namespace has
// its own.
std::chrono::nanoseconds time_since_boot();

inline constexpr std::chrono::seconds kLongestRest{5};  // of a worker that waits for a job

struct ObjectLog {
  std::string name;
  shm::Log log;
  History history;
  Durability durability;
  bool mapped_writable;
  // From this process's time namespace to that of the segment's maker; or why that is not known.
  std::chrono::nanoseconds clock_shift{0};
  std::optional<Error> clock_unknown = std::nullopt;
  shm::Pool* pool = nullptr;
  // Differs from one segment to the next, whose slots count their generations afresh.
  std::uint64_t client_salt = 0;

  ClientId client_at(shm::Seat seat) const {
    return ClientId{(seat.generation + client_salt) * 2 * shm::kMaxClients + seat.slot};
  }
  // False for good once the client's slot has been vacated.
  bool has_client(ClientId client) const {
    const auto slot = static_cast<std::uint32_t>(static_cast<std::uint64_t>(client) % shm::kMaxClients);
    if (slot >= shm::client_slots(log)) return false;
    const std::uint64_t state = log.slot(slot).state.load();
    return shm::in_use(state) && client_at({slot, state / 2}) == client;
  }

  // The same in every process. Throws `clock_unknown`.
  Time clock() const {
    if (clock_unknown) [[unlikely]]
      refuse_clock();
    return Time{time_since_boot() + clock_shift + std::chrono::nanoseconds{log.header().clock_offset}};
  }
  [[noreturn]] void refuse_clock() const;

  // How many entries callers may see; `known` are. Under `sync`, an entry takes effect when it is on disk.
  std::uint64_t visible(std::uint64_t known) const {
    return durability == Durability::sync ? log.header().durable.load() : log.find_tail(known);
  }

  // A check that passes after the tail was seen proves that no newer segment existed at that time.
  void check_readable() const {
    const shm::Status status = log.header().status.load();
    if (status > shm::Status::read_only) refuse(status);
  }
  void check_writable() const {
    const shm::Status status = log.header().status.load();
    if (status != shm::Status::live) refuse(status);
  }
  [[noreturn]] void refuse(shm::Status status) const;

  // What to do about a keeper that has not done its part in time.
  std::string keeper_advice() const;

  // Sleeps on `event` until `ready()`. False if the deadline passes first. An urgent wait also rouses the
  // keeper.
  template <class Ready>
  bool wait(shm::Event& event, const Deadline& deadline, bool urgent, Ready ready) const {
    if (ready()) return true;
    // A read-only mapping cannot ask to be woken, so it polls. After a quiet second it relies on the keeper,
    // which commits the next entry at once and then rings `journaled`.
    const Deadline polling(std::chrono::seconds{mapped_writable ? 0 : 1});
    // Whoever should wake us may be killed first. The keeper makes up for that for workers, so they look less
    // and less often.
    const bool worker = &event == &log.header().work && thread_interruption.stop == nullptr;
    std::chrono::nanoseconds longest = Interruption::kLongestSleep;
    while (!deadline.passed()) {
      const std::chrono::nanoseconds slice = polling.passed() ? longest : std::chrono::milliseconds{5};
      if (worker) longest = std::min<std::chrono::nanoseconds>(4 * longest, kLongestRest);
      const std::uint32_t seen = mapped_writable ? event.arm() : event.peek();
      if (ready()) return true;
      check_readable();
      if (urgent && mapped_writable) log.header().doorbell.ring();
      event.sleep(seen, std::min(slice, deadline.left()));
      if (ready()) return true;
    }
    return ready();  // the time may have gone by in a pause, since the last look
  }

  // Until the first `count` entries are in the journal. Throws Error(timeout).
  void wait_durable(std::uint64_t count, std::chrono::nanoseconds timeout) const;

  // Until the first `count` entries are in the stream. Throws once this host is not the leader.
  bool wait_shipped(std::uint64_t count, const Deadline& deadline) const;

  // Until more than `count` entries are visible.
  bool wait_beyond(std::uint64_t count, const Deadline& deadline) const;
};

// The error for a segment that the protocol found damaged.
Error damaged_segment(const std::string& name, const shm::Damaged& cause);

}  // namespace unilog::detail
