// The entries of an object in order, from the segment where it still has them and from history where not.
#pragma once

#include "libclient/core/protocol/object_log.hpp"
#include "libclient/core/storage/journal.hpp"

namespace unilog::detail {

class EntryReader {
 public:
  explicit EntryReader(const ObjectLog& object)
      : object_(object), segment_(object.log), journal_(object.history) {}

  // At least one of the decided entries from `from` up to `to`; valid until the next call. Empty if `from` is
  // no longer kept.
  std::optional<shm::Run> read(std::uint64_t from, std::uint64_t to);

  // The first position that `read` can still give.
  std::uint64_t oldest() const;
  // The same, after a position that it could not give.
  std::uint64_t next_kept(std::uint64_t missing) const;

  // Brings the replica to `target`, or past it if it loads a checkpoint. The target does not move, and each
  // round gains an entry, so this ends however fast others append.
  void catch_up(Replica& replica, std::uint64_t target);

  shm::Reader& segment() { return segment_; }

  // Closes any file.
  void rest() { journal_.close(); }

 private:
  std::optional<shm::Run> from_segment(std::uint64_t from, std::uint64_t to);
  std::optional<shm::Run> from_journal(std::uint64_t from, std::uint64_t to) {
    return shm::follow(object_.pool, journal_.read(from, to), pooled_);
  }
  void replay_history(Replica& replica, std::uint64_t target);

  const ObjectLog& object_;
  shm::Reader segment_;
  JournalReader journal_;
  std::string pooled_;
};

}  // namespace unilog::detail
