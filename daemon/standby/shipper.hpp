// The leader's side: sends entries and snapshots to the stream, and trims it.
//
// It holds nothing back in the log, so no client ever waits for it. It also keeps to a share of one core
// unless a handle waits. When that is too little, it skips to the newest checkpoint.
#pragma once

#include <deque>

#include "daemon/standby/copy.hpp"
#include "libclient/core/protocol/entry_reader.hpp"

namespace unilog::daemon {

class Shipper {
 public:
  Shipper(Copy& copy, Stream& stream, int cpu_percent);

  // Takes up the stream where it ends. False, with the copy fenced, if the log does not continue it.
  bool resume();

  // Publishes a little, or rests. False if somebody else has written to the stream: `resume` again. Throws if
  // the stream has lost messages, which the next `resume` makes good.
  bool step();

  // Ships what the log holds now, without a rest.
  void finish();

 private:
  struct Interrupted {};
  struct Upload {
    std::unique_ptr<StreamReader> checkpoint;  // null for the state before the first entry
    std::uint64_t size = 0;
    std::uint64_t sent = 0;
    SnapshotSpan snapshot;
    bool skips = false;  // the entries before it
  };
  struct Mark {
    std::uint64_t position;
    std::uint64_t sequence;  // no entry from that position on has a lower one
  };

  std::uint64_t shippable() const;
  bool awaited() const;
  bool work();
  bool fits_followers(shm::Run run, std::uint64_t first) const;
  bool send_entries();
  void consider_snapshot();
  void send_snapshot_piece();
  void complete_snapshot();
  void publish(const Piece& piece, std::string_view payload);
  void confirm();
  void show_shipped(std::uint64_t count) const;
  void rest(std::uint32_t bell, bool worked);

  Copy& copy_;
  const ObjectLog& object_;
  Stream& stream_;
  const int cpu_percent_;
  const std::size_t piece_bytes_;
  EntryReader feed_;

  std::uint64_t sequence_ = 0;  // of the last message
  Summary summary_;
  std::optional<Upload> upload_;
  std::deque<Mark> marks_;
  bool gap_ = false;                  // the next entry is no longer kept
  std::uint64_t entry_bytes_ = 8;     // the mean of the last run
  std::uint64_t unmarked_bytes_ = 0;  // of messages since the last mark
  Writer payload_;
  Writer message_;

  std::chrono::nanoseconds cpu_time_;
  std::chrono::nanoseconds nap_{0};
  Deadline next_look_{std::chrono::nanoseconds{0}};
};

}  // namespace unilog::daemon
