#pragma once

#include <chrono>
#include <concepts>
#include <cstdint>
#include <optional>
#include <string>
#include <unilog/detail/abi.hpp>

namespace unilog {

// What a write that has returned survives.
enum class Durability : std::uint8_t {
  memory,  // lasts until the host stops
  async,   // on disk shortly after a write returns
  sync,    // on disk before a write returns
};

// Any std::chrono duration. One that is too long for nanoseconds, such as `seconds::max()`, means for ever.
struct Timeout : std::chrono::nanoseconds {
  // No time at all: a call that is given this does not sleep.
  constexpr Timeout() : duration(0) {}

  // Converts to whole nanoseconds. A negative time becomes zero. It never throws.
  template <class Rep, class Period>
  constexpr Timeout(std::chrono::duration<Rep, Period> time) : duration(0) {
    constexpr double kLongestSeconds = 9e9;
    const double seconds = std::chrono::duration<double>(time).count();
    if (seconds > 0) *this += seconds < kLongestSeconds ? std::chrono::duration_cast<duration>(time) : max();
  }
};

// How an object is made. What is left empty gets the daemon's default. An object that exists is refused with
// Error(settings_mismatch) if it is less durable than `durability`, if its mode allows more than `mode`, or
// if `max_bytes` is given and the object has no limit at all.
struct UNILOG_LAYOUT Settings {
  std::optional<std::uint64_t> log_size;     // 64 MiB, or less where shared memory is scarce
  std::optional<std::uint32_t> max_clients;  // 128
  std::optional<std::uint32_t> mode;         // 0600, or 0660 if the daemon serves a group
  Durability durability = Durability::memory;
  std::optional<std::uint64_t> retain;  // bytes kept from before the newest checkpoint; the log's size
  // From 4 KiB. A kv evicts keys to stay within it, and has no limit without it. For a queue or a work queue
  // it is the budget for payloads.
  std::optional<std::uint64_t> max_bytes;
};

// The kinds of handle. docs/guarantees.md states the progress guarantee of each.
enum class Access : std::uint8_t {
  replica,    // a private replica, for one thread at a time
  read_only,  // the same, mapped read-only; it takes no slot
  threads,    // one replica, which the threads of a process share under a process-local mutex
  remote,     // no replica: the keeper answers
  shared,     // no private replica: it reads the one shared copy of a kv
};

// An Access that a program may leave unnamed, so that the library picks. It then reads as Access::replica.
class AccessChoice {
 public:
  // Leaves the choice to the library.
  constexpr AccessChoice() = default;

  // Names one kind of handle.
  constexpr AccessChoice(Access access) : access_(access), named_(true) {}

  // Returns the kind that was named, or else Access::replica.
  constexpr operator Access() const { return access_; }

  // Returns the number of that kind, as a cast of the enum does.
  template <std::integral Number>
  constexpr explicit operator Number() const {
    return static_cast<Number>(access_);
  }

  // Returns whether the program named a kind.
  constexpr bool named() const { return named_; }

 private:
  Access access_ = Access::replica;
  bool named_ = false;
};

// How a handle, a Subscriber or a Watch opens its object.
struct UNILOG_LAYOUT Options {
  std::string dir;                             // the instance; if empty, $UNILOG_DIR, else the user's default
  AccessChoice access;                         // an Access; unless one is named, the library picks
  Timeout timeout = std::chrono::seconds{30};  // for room, the disk and the daemon
  bool create = true;                          // a read-only handle never creates
  Settings settings;                           // for a new object, and the least that an old one must offer
};

}  // namespace unilog
