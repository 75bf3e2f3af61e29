#include "daemon/standby/message.hpp"

#include <unilog/codec.hpp>

#include "libclient/core/os/hash.hpp"
#include "libclient/core/os/text.hpp"

namespace unilog::daemon {
namespace {

constexpr std::string_view kMagic = "UNILGMSG";
constexpr std::uint32_t kNewestVersion = 2;
// The magic, the version, and a checksum of the rest.
constexpr std::size_t kPreamble = kMagic.size() + sizeof kNewestVersion + sizeof(std::uint64_t);

}  // namespace

bool intact(const Summary& summary, const Stream::Extent& extent) {
  const SnapshotSpan& snapshot = summary.snapshot;
  return snapshot.first == 0 || (extent.first <= std::min(snapshot.first, snapshot.resume) &&
                                 extent.first + extent.count > extent.last);
}

Message::Message(Stream::Stored stored, const Stream& stream) : stored_(std::move(stored)) {
  const auto refuse = [&](Errc code, const std::string& why) {
    throw Error(code, cat("message ", sequence(), " of the stream ", stream.name(), why));
  };
  const char* const remedy = "; delete the stream, and the leader fills it again";
  if (stored_.bytes.size() < kPreamble || !stored_.bytes.starts_with(kMagic)) {
    refuse(Errc::damaged, cat(" is not Unilog's", remedy));
  }
  Reader in(std::string_view(stored_.bytes).substr(kMagic.size()));
  version = in.read<std::uint32_t>();
  if (version < 1 || version > kNewestVersion) {
    refuse(Errc::version_mismatch, cat(" has format version ", version, ", and this program knows version ",
                                       kNewestVersion, "; use the leader's release"));
  }
  const auto checksum = in.read<std::uint64_t>();
  if (checksum != hash(in.rest(), 0)) refuse(Errc::damaged, cat(" fails its checksum", remedy));
  summary = in.read<Summary>();
  piece = in.read<Piece>();
  if (summary.lineage.terms.empty()) refuse(Errc::damaged, cat(" has no term", remedy));
  payload_at_ = stored_.bytes.size() - in.rest().size();
}

std::optional<Message> next_message(Stream& stream, std::uint64_t from) {
  auto stored = stream.next(from);
  if (!stored) return std::nullopt;
  return Message(std::move(*stored), stream);
}

void write_message(Writer& out, const Summary& summary, const Piece& piece, std::string_view payload,
                   std::uint32_t version) {
  out.truncate();
  out.raw(kMagic);
  out.write(version);
  out.write(std::uint64_t{0});
  out.write(summary);
  out.write(piece);
  out.raw(payload);
  const std::uint64_t checksum = hash(out.bytes().substr(kPreamble), 0);
  std::memcpy(out.data() + kPreamble - sizeof checksum, &checksum, sizeof checksum);
}

// The sequence is read first, so that no message at or below it is missed.
Head read_head(Stream& stream) {
  const Stream::Extent extent = stream.extent();
  Head head{.sequence = extent.last};
  if (auto stored = stream.last()) {
    head.knocked = head.sequence > stored->sequence;
    head.sequence = std::max(head.sequence, stored->sequence);
    head.summary = Message(std::move(*stored), stream).summary;
    head.intact = intact(*head.summary, extent);
  }
  return head;
}

bool greet(Stream& stream, const Head& head, const Summary& summary) {
  if (head.sequence == 0) stream.create();
  Writer out;
  write_message(out, summary, {}, {});
  return stream.publish(out.bytes(), head.sequence);
}

}  // namespace unilog::daemon
