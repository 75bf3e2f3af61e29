#include "daemon/standby/follower.hpp"

#include <ctime>
#include <thread>

#include "daemon/base/diagnostics.hpp"

namespace unilog::daemon {
namespace {

using namespace std::chrono_literals;

// How often it sees how far behind it is, and whether the stream has been set back.
constexpr std::chrono::seconds kLookInterval{1};

}  // namespace

Follower::Follower(Copy& copy, Stream& stream)
    : copy_(copy), stream_(stream), placer_(std::in_place, copy.object(), copy.locks()) {}

const Head& Follower::look() {
  head_ = read_head(stream_);
  next_look_ = Deadline(kLookInterval);
  if (!head_.summary) return head_;
  const Summary& summary = *head_.summary;
  if (Role role = *copy_.role(); !continues(role.lineage, summary.lineage, summary.end)) {
    if (shared_entries(role.lineage, placer_->position(), summary.lineage, kEndless) != placer_->position()) {
      copy_.fence(summary);
      throw Error(Errc::read_only,
                  cat("object '", copy_.object().name, "' cannot go on: ", copy_.role()->problem));
    }
    role.lineage = summary.lineage;
    if (!elected()) role.claim = 0;  // it was for a term that somebody else has had
    copy_.set_role(role);
  }
  copy_.object().log.header().shipped.store(summary.end);
  // A server that lost power may give out the same sequences again.
  if (cursor_ == 0 || cursor_ > head_.sequence + 1) rewind();
  return head_;
}

void Follower::rewind() {
  const Summary& summary = *head_.summary;
  const bool beyond = placer_->position() >= summary.snapshot.position;
  cursor_ = std::max<std::uint64_t>(beyond ? summary.snapshot.resume : summary.kept_from, 1);
  run_.clear();
}

void Follower::take(const Message& message) {
  const Piece& piece = message.piece;
  if (piece.kind != Piece::Kind::entries) return;
  if (piece.offset == 0 && message.payload().size() == piece.total) {
    return placer_->place(piece.position, message.payload());
  }
  if (piece.offset == 0) run_.clear();
  if (piece.offset != run_.size()) return;
  run_ += message.payload();
  if (run_.size() == piece.total) placer_->place(piece.position, std::exchange(run_, {}));
}

bool Follower::copy_next() {
  copy_.object().check_readable();
  const auto message = cursor_ != 0 ? next_message(stream_, cursor_) : std::nullopt;
  if (!message) return false;
  const Summary& summary = message->summary;
  const auto belongs = [&] { return continues(copy_.role()->lineage, summary.lineage, summary.end); };
  if (!belongs()) look();
  if (message->sequence() != cursor_) run_.clear();
  cursor_ = message->sequence() + 1;
  if (!belongs()) return true;

  shm::Word& shipped = copy_.object().log.header().shipped;
  shipped.store(std::max(shipped.load(), summary.end));
  take(*message);
  if (summary.end <= placer_->position()) return true;
  if (look().summary && head_.summary->snapshot.position > placer_->position()) throw Gap{*head_.summary};
  throw Error(Errc::timeout, cat("the stream ", stream_.name(), " lacks entry ", placer_->position(),
                                 "; delete it, and the leader fills it again"));
}

void Follower::catch_up() {
  const std::uint64_t end = head_.summary ? head_.summary->end : 0;
  for (Deadline stalled(5s); placer_->position() < end;) {
    if (copy_next()) {
      stalled = Deadline(5s);
    } else if (stalled.passed()) {
      throw Error(Errc::timeout,
                  cat("the stream ", stream_.name(), " does not give entry ", placer_->position()));
    } else {
      std::this_thread::sleep_for(2ms);
    }
  }
}

void Follower::step() {
  const bool copied = copy_next();
  if (next_look_.passed()) {
    next_look_ = Deadline(kLookInterval);
    if (const Stream::Extent extent = stream_.extent(); extent.last + 1 != cursor_ || extent.count == 0) {
      if (!look().summary)
        throw Error(Errc::not_found, cat("the stream ", stream_.name(), " is gone or empty"));
      if (!copied) catch_up();
    }
  }
  nap_ = copied ? 0ms : std::clamp<std::chrono::nanoseconds>(nap_ * 3 / 2, 1ms, 100ms);
  std::this_thread::sleep_for(nap_);
}

bool Follower::claim(const std::string& node) {
  Role role = *copy_.role();
  // Stored first, since the claim may succeed without this process learning of it.
  if (role.claim == 0) {
    role.claim = random_number();
    copy_.set_role(role);
  }
  Summary summary = head_.summary.value_or(Summary{});
  summary.lineage = {role.lineage.terms, role.lineage.number + 1, node, std::time(nullptr)};
  add_term(summary.lineage, {role.claim, std::max(summary.end, placer_->position())});
  return greet(stream_, head_, summary);
}

bool Follower::elected() const {
  return head_.summary && head_.summary->lineage.terms.back().id == copy_.role()->claim;
}

void Follower::take_office() {
  catch_up();
  Role role{.kind = Role::Kind::leader, .lineage = copy_.role()->lineage};
  // It claimed with entries that the stream lacks, and has lost them in a restart.
  if (placer_->position() != role.lineage.terms.back().start) {
    add_term(role.lineage, {random_number(), placer_->position()});
  }
  placer_.reset();
  copy_.set_role(role);
  diagnose(Level::info, copy_.object().name, ": leads in term ", role.lineage.number, ", from entry ",
           copy_.tail());
}

}  // namespace unilog::daemon
