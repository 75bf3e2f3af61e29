// What a stream holds: runs of entries, with snapshots in between, both cut into pieces. A snapshot is the
// object's manifest and then a checkpoint file.
//
// Invariants:
//  1. Each message is published on the condition that the one which its writer has read is still the last.
//  2. Each message describes the stream up to itself, so the last one is all that a writer needs to go on.
//  3. The newest whole snapshot, and the entries from its `resume` on, give the state at `end`. Only NATS or
//     its operator can break this one; the leader then starts again from a snapshot.
#pragma once

#include "daemon/objects/lineage.hpp"
#include "daemon/standby/stream.hpp"

namespace unilog::daemon {

// Where a snapshot lies in the stream.
struct SnapshotSpan {
  std::uint64_t first = 0;  // the sequence of its manifest; 0 if there is no snapshot
  std::uint64_t last = 0;   // the sequence of its last piece
  std::uint64_t position = 0;
  std::uint64_t resume = 0;  // no entry from `position` on has a lower sequence
};

struct Summary {
  Lineage lineage;
  std::uint64_t end = 0;
  SnapshotSpan snapshot;
  std::uint64_t kept_from = 0;    // lower sequences may have been trimmed
  std::uint64_t bytes_since = 0;  // of the messages with entries, since the snapshot
};

// Whether the stream still has all that invariant 3 needs.
bool intact(const Summary& summary, const Stream::Extent& extent);

struct Piece {
  enum class Kind : std::uint8_t { greeting, entries, manifest, checkpoint };

  Kind kind = Kind::greeting;
  std::uint64_t position = 0;  // of the run's first entry
  std::uint64_t offset = 0;    // of these bytes in the run or the file
  std::uint64_t total = 0;
};

class Message {
 public:
  // Throws Error(damaged) or Error(version_mismatch).
  Message(Stream::Stored stored, const Stream& stream);

  std::uint64_t sequence() const { return stored_.sequence; }
  std::string_view payload() const { return std::string_view(stored_.bytes).substr(payload_at_); }

  std::uint32_t version = 0;
  Summary summary;
  Piece piece;

 private:
  Stream::Stored stored_;
  std::size_t payload_at_ = 0;
};

std::optional<Message> next_message(Stream& stream, std::uint64_t from);

// Only a message with a manifest has another version than 1: the `format_version` of that manifest.
void write_message(Writer& out, const Summary& summary, const Piece& piece, std::string_view payload,
                   std::uint32_t version = 1);

// The end of a stream.
struct Head {
  std::uint64_t sequence = 0;
  std::optional<Summary> summary;
  bool knocked = false;  // since the last message
  bool intact = false;
};

Head read_head(Stream& stream);

// Publishes a message with only a summary. False if the stream has moved on from `head`.
bool greet(Stream& stream, const Head& head, const Summary& summary);

}  // namespace unilog::daemon
