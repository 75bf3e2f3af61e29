// A follower's side: copies the stream's entries into the local log, and claims the stream when promoted.
#pragma once

#include "daemon/standby/copy.hpp"
#include "daemon/standby/placer.hpp"

namespace unilog::daemon {

class Follower {
 public:
  // The stream no longer has the next entry. The copy must be replaced by this summary's snapshot.
  struct Gap {
    Summary summary;
  };

  Follower(Copy& copy, Stream& stream);

  // Reads the end of the stream, and takes on its lineage. Throws Error(read_only), with the copy fenced, if
  // that does not continue the local log.
  const Head& look();

  // Copies all that the last look found.
  void catch_up();

  // Copies one message, or rests.
  void step();

  // Asks to be the leader after what the last look found. False if the stream has moved on since.
  bool claim(const std::string& node);
  // Whether the last look found a claim of this copy's, even one that was made before a restart.
  bool elected() const;
  // Takes the rest of the stream, and opens the log for writes.
  void take_office();

 private:
  bool copy_next();
  void take(const Message& message);
  void rewind();

  Copy& copy_;
  Stream& stream_;
  std::optional<Placer> placer_;
  Head head_;
  std::uint64_t cursor_ = 0;  // the next sequence to read
  std::string run_;           // the pieces so far
  std::chrono::nanoseconds nap_{0};
  Deadline next_look_{std::chrono::nanoseconds{0}};
};

}  // namespace unilog::daemon
