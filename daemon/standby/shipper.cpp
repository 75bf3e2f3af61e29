#include "daemon/standby/shipper.hpp"

#include "libclient/core/types/builtin_types.hpp"

#include <ctime>
#include <thread>

#include "daemon/base/diagnostics.hpp"

namespace unilog::daemon {
namespace {

using namespace std::chrono_literals;
using std::chrono::nanoseconds;

constexpr std::size_t kLargestPiece = 512 << 10;
constexpr std::size_t kSummaryBytes = 1024;
constexpr std::uint64_t kEntriesAtOnce = 256;
constexpr std::uint64_t kBytesBetweenMarks = 64 << 10;
constexpr nanoseconds kStandBack = 3s;  // after a knock, for the promotion that it announces
constexpr nanoseconds kLookInterval = 250ms;

nanoseconds cpu_time() {
  timespec time{};
  clock_gettime(CLOCK_PROCESS_CPUTIME_ID, &time);
  return std::chrono::seconds{time.tv_sec} + nanoseconds{time.tv_nsec};
}

std::size_t piece_size(const Stream& stream) {
  if (stream.largest_message() < 8 * kSummaryBytes) {
    throw Error(Errc::system,
                "the NATS server takes only small messages; raise its max_payload to 64KB or more");
  }
  return std::min(kLargestPiece, stream.largest_message() - kSummaryBytes);
}

}  // namespace

Shipper::Shipper(Copy& copy, Stream& stream, int cpu_percent)
    : copy_(copy),
      object_(copy.object()),
      stream_(stream),
      cpu_percent_(cpu_percent),
      piece_bytes_(piece_size(stream)),
      feed_(object_),
      cpu_time_(cpu_time()) {}

bool Shipper::resume() {
  const Lineage lineage = copy_.role()->lineage;
  for (const Deadline standing_back(kStandBack);; std::this_thread::sleep_for(50ms)) {
    const Head head = read_head(stream_);
    summary_ = head.summary.value_or(Summary{});
    if (head.summary &&
        (!continues(lineage, summary_.lineage, summary_.end) || summary_.end > copy_.tail())) {
      copy_.fence(summary_);
      return false;
    }
    if (!head.intact) summary_ = {};
    summary_.lineage = lineage;
    sequence_ = head.sequence + 1;
    if ((!head.knocked || standing_back.passed()) && greet(stream_, head, summary_)) break;
  }
  upload_.reset();
  gap_ = false;
  marks_ = {{summary_.snapshot.position, summary_.snapshot.resume}, {summary_.end, sequence_}};
  show_shipped(summary_.end);
  stream_.trim(summary_.kept_from);
  return true;
}

// An object on disk ships only what a power cut would leave it, so that it can go on leading after one.
std::uint64_t Shipper::shippable() const {
  const std::uint64_t count = object_.durability == Durability::memory ? object_.visible(summary_.end)
                                                                       : object_.log.header().durable.load();
  object_.check_readable();
  return count;
}

bool Shipper::awaited() const {
  return std::min(object_.log.header().wanted.load(), object_.log.find_tail(summary_.end)) > summary_.end;
}

void Shipper::publish(const Piece& piece, std::string_view payload) {
  const std::uint32_t version = piece.kind == Piece::Kind::manifest ? format_version(copy_.manifest()) : 1;
  write_message(message_, summary_, piece, payload, version);
  if (!stream_.publish(message_.bytes(), sequence_)) throw Interrupted{};
  ++sequence_;
}

// A stream that was purged goes on taking messages, so an acknowledgement alone does not show that a follower
// could get to them.
void Shipper::confirm() {
  const Stream::Extent extent = stream_.extent();
  next_look_ = Deadline(kLookInterval);
  if (extent.last > sequence_) throw Interrupted{};
  if (extent.last < sequence_ || !intact(summary_, extent)) {
    show_shipped(0);
    throw Error(Errc::gap,
                cat("the stream ", stream_.name(),
                    " has lost messages, and must be filled again; if that recurs, remove its limits"));
  }
  show_shipped(summary_.end);
}

void Shipper::show_shipped(std::uint64_t count) const {
  object_.log.header().shipped.store(count);
  object_.log.header().shipment.notify();
}

// After `set` or `restore` has made the log smaller, history may hold entries that a follower's log cannot
// take. False if the checkpoint must be sent in their place.
bool Shipper::fits_followers(shm::Run run, std::uint64_t first) const {
  const std::uint32_t largest = object_.log.geometry().max_invocation;
  for (std::uint64_t position = first; run.bytes.size() > largest; ++position) {
    if (shm::EntryHeader::at(take_entries(run, 1).bytes.data()).size <= largest) continue;
    if (position < object_.log.header().checkpoint.get()) return false;
    throw Error(Errc::system,
                cat("entry ", position, " is larger than a log of this size takes; run 'unilog checkpoint ",
                    object_.name, "', and the checkpoint is shipped in its place"));
  }
  return true;
}

bool Shipper::send_entries() {
  const std::uint64_t first = summary_.end;
  const std::uint64_t limit = shippable();
  std::uint64_t end = first;
  payload_.truncate();
  while (end < limit && payload_.size() < piece_bytes_ / 8 * 7) {
    const auto run = feed_.read(end, std::min(limit, end + kEntriesAtOnce));
    gap_ = !run || !fits_followers(*run, end);
    if (gap_) break;
    payload_.raw(run->bytes);
    end += run->count;
  }
  if (end == limit || gap_) feed_.rest();
  if (end == first) return false;

  if (unmarked_bytes_ >= kBytesBetweenMarks) {
    marks_.push_back({first, sequence_ + 1});
    unmarked_bytes_ = 0;
  }
  entry_bytes_ = payload_.size() / (end - first);
  for (std::size_t at = 0; at < payload_.size(); at += piece_bytes_) {
    if (at + piece_bytes_ >= payload_.size()) summary_.end = end;
    publish({Piece::Kind::entries, first, at, payload_.size()}, payload_.bytes().substr(at, piece_bytes_));
    summary_.bytes_since += message_.size();
    unmarked_bytes_ += message_.size();
  }
  return true;
}

// A snapshot is sent when it costs less than the entries that it lets the stream drop, or lets us skip.
void Shipper::consider_snapshot() {
  const bool needed = summary_.snapshot.first == 0 || gap_;
  const auto backlog = [&](std::uint64_t position) {
    return (position - std::min(position, summary_.end)) * entry_bytes_;
  };
  const auto worth = [&](std::uint64_t position, std::uint64_t cost) {
    return position > summary_.snapshot.position && std::max(summary_.bytes_since, backlog(position)) >= cost;
  };
  const std::uint64_t least = copy_.manifest().log_size / 2;
  if (!needed && !worth(object_.log.header().checkpoint.get(), least)) return;

  Upload upload{.checkpoint = object_.history.open_checkpoint()};
  const std::uint64_t position = upload.checkpoint ? upload.checkpoint->header().position : 0;
  upload.size = upload.checkpoint ? upload.checkpoint->file().size() : 0;
  const std::uint64_t cost = std::max(least, upload.size);
  object_.check_readable();
  if (gap_ && position <= summary_.end) {
    throw Error(Errc::damaged, cat("entry ", summary_.end, " is in neither the log nor the history"));
  }
  if (!needed && !worth(position, cost)) return;
  upload.skips = needed || backlog(position) >= cost;
  upload.snapshot.position = position;
  upload_ = std::move(upload);
}

void Shipper::complete_snapshot() {
  SnapshotSpan& snapshot = upload_->snapshot;
  snapshot.last = sequence_ + 1;
  if (snapshot.position >= summary_.end) {
    summary_.end = snapshot.position;
    marks_ = {{snapshot.position, snapshot.last}};
    gap_ = false;
  }
  while (marks_.size() > 1 && marks_[1].position <= snapshot.position) marks_.pop_front();
  snapshot.resume = marks_.front().sequence;
  // The snapshot before stays, for followers that are reading it, or are a little behind.
  const SnapshotSpan& kept = summary_.snapshot.first != 0 ? summary_.snapshot : snapshot;
  summary_.kept_from = std::min(kept.first, kept.resume);
  summary_.snapshot = snapshot;
  summary_.bytes_since = 0;
}

void Shipper::send_snapshot_piece() {
  Upload& upload = *upload_;
  Piece piece{Piece::Kind::checkpoint, upload.snapshot.position, upload.sent, upload.size};
  payload_.truncate();
  if (upload.snapshot.first == 0) {
    piece.kind = Piece::Kind::manifest;
    upload.snapshot.first = sequence_ + 1;
    Manifest manifest = copy_.manifest();
    manifest.type = as_first_released(manifest.type);  // the follower's keeper adds the methods that it has
    payload_.raw(manifest_bytes(manifest));
  } else {
    const std::size_t size = std::min<std::uint64_t>(piece_bytes_, upload.size - upload.sent);
    if (upload.checkpoint->file().read(upload.sent, payload_.extend(size), size) != size) {
      throw Error(Errc::damaged, "its checkpoint was cut short");
    }
    upload.sent += size;
  }
  const bool last = upload.sent == upload.size;
  if (last) complete_snapshot();
  publish(piece, payload_.bytes());
  if (!last) return;
  diagnose(Level::debug, object_.name, ": shipped a checkpoint of ", summary_.snapshot.position, " entries");
  upload_.reset();
  stream_.trim(summary_.kept_from);
}

// Entries and the pieces of a snapshot take turns, so that a large state does not hold up new writes.
bool Shipper::work() {
  if (!upload_ || (gap_ && upload_->snapshot.first == 0)) consider_snapshot();
  const bool skipping = upload_ && upload_->skips;
  const bool sent = !skipping && !gap_ && send_entries();
  if (upload_ && (skipping || gap_ || summary_.end >= upload_->snapshot.position)) {
    send_snapshot_piece();
    return true;
  }
  return sent || gap_;
}

// It asks no writer to wake it, which would cost that writer a system call.
void Shipper::rest(std::uint32_t bell, bool worked) {
  shm::Header& header = object_.log.header();
  const nanoseconds now = cpu_time();
  const nanoseconds used = now - std::exchange(cpu_time_, now);
  if (awaited()) {
    if (!worked)
      object_.wait(header.journaled, Deadline(20ms), true, [&] { return shippable() > summary_.end; });
    return;
  }
  nap_ = worked ? 0ms : std::clamp<nanoseconds>(2 * nap_, 1ms, 50ms);
  const nanoseconds owed = std::min<nanoseconds>(used * (100 - cpu_percent_) / cpu_percent_, kLookInterval);
  if (const nanoseconds length = std::max(nap_, owed); length > 0ms) header.shipper_bell.sleep(bell, length);
}

bool Shipper::step() {
  const std::uint32_t bell = object_.log.header().shipper_bell.peek();
  try {
    const bool worked = work();
    if (next_look_.passed() || object_.log.header().shipped.load() != summary_.end) confirm();
    rest(bell, worked);
    return true;
  } catch (const Interrupted&) {
    return false;
  }
}

void Shipper::finish() {
  try {
    for (const std::uint64_t goal = shippable(); summary_.snapshot.first == 0 || summary_.end < goal;) work();
    confirm();
  } catch (const Interrupted&) {
    // The next start finds out by whom.
  }
}

}  // namespace unilog::daemon
