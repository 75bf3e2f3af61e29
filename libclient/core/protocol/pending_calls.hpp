// A client's private index of the calls that are in the log and not yet in the shared table, by their keys.
//
// It holds where each call is, and not its arguments, so a large value is not copied unless it is asked for.
#pragma once

#include <deque>
#include <span>

#include "libclient/core/os/pages.hpp"
#include "libclient/core/types/keyed_type.hpp"
#include "shm_layout/pool.hpp"

namespace unilog::detail {

class PendingCalls {
 public:
  // Calls are numbered from 1, in the order of the log. One that can change nothing gets no number.
  struct Call {
    std::uint64_t position;
    std::uint64_t previous;  // the last call before it whose key has the same low bits of the hash, or 0
    std::int64_t now;        // the greatest time in the entries that were taken in, up to this one
    std::uint32_t hash;
    std::uint32_t skip;  // from the start of its entry to its arguments
    std::uint32_t size;  // of those
    std::uint8_t method;
    bool pooled;
  };

  PendingCalls(const shm::Log& log, shm::Pool* pool, const KeyedType& keyed, std::uint64_t seed);

  // Forgets the calls of the entries before `position`.
  void start_at(std::uint64_t position);
  // Takes in the entries up to `tail`. If the floor has passed any of them, it returns false. Then, and if it
  // throws UnknownMethod or shm::Damaged, it has forgotten all and is at position 0.
  bool take_in(std::uint64_t tail) { return tail <= position_ || take_in_more(tail); }

  std::uint64_t position() const { return position_; }  // after the last entry that was taken in
  std::int64_t now() const { return now_; }
  std::uint64_t first() const { return first_; }
  std::uint64_t end() const { return end_; }
  // Whether one of the calls clears the table, and the first call that comes after every such one.
  bool cleared() const { return last_clear_ >= first_; }
  std::uint64_t oldest() const { return std::max(first_, last_clear_ + 1); }

  // Where to start looking for a key. It may be below `first`.
  std::uint64_t newest(std::uint64_t hash) const { return newest_[hash & (newest_.size() - 1)]; }
  const Call& operator[](std::uint64_t number) const { return calls_[number & (calls_.size() - 1)]; }

  // They last until the next call. Empty if the floor has passed them.
  std::optional<std::string_view> arguments(std::uint64_t number);
  // Copies the arguments of every call, so that the floor no longer matters. False if it is too late.
  bool keep_arguments();

 private:
  bool take_in_more(std::uint64_t tail);
  bool take_in_plain(std::string_view start);
  bool take_in_other(std::uint64_t from);
  void take_in_whole(std::string_view entry);
  void add(std::uint8_t method, std::optional<std::string_view> key, std::size_t skip, std::size_t size);
  void forget();
  void resize(std::size_t calls);

  const KeyedType& keyed_;
  std::uint64_t seed_;
  shm::Reader reader_;
  shm::Pool* pool_;
  bool pooled_ = false;  // the entry that is being taken in
  std::string pooled_entry_;
  std::uint64_t position_ = 0;
  std::int64_t now_ = INT64_MIN;
  std::uint64_t first_ = 1;
  std::uint64_t end_ = 1;
  std::uint64_t last_clear_ = 0;
  Pages pages_;                      // of the next two; the heap would keep what a long backlog once took
  std::span<Call> calls_;            // a ring
  std::span<std::uint64_t> newest_;  // by the low bits of the hash
  unsigned slack_ = 0;               // how often in a row the ring has been far too large
  std::deque<std::string> kept_;     // the arguments from `first_` on
  Writer arguments_;
};

}  // namespace unilog::detail
