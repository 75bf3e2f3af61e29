#include "daemon/standby/staging.hpp"

#include <thread>

#include "daemon/base/diagnostics.hpp"
#include "daemon/objects/lifecycle.hpp"
#include "libclient/core/storage/history.hpp"

namespace unilog::daemon {
namespace {

using namespace std::chrono_literals;

// The messages of a snapshot, and its checkpoint as a file that is read once from start to end.
class Download final : public File {
 public:
  Download(Stream& stream, const SnapshotSpan& snapshot)
      : stream_(stream), snapshot_(snapshot), message_(fetch(snapshot.first)) {
    if (message_.sequence() != snapshot.first || message_.piece.kind != Piece::Kind::manifest) overtaken();
    Reader in(message_.payload());
    manifest_ = read_manifest(in, message_.version);
    in.expect_end();
    size_ = message_.piece.total;
  }

  const Manifest& manifest() const { return manifest_; }
  std::uint64_t size() override { return size_; }

  std::size_t read(std::uint64_t offset, char* to, std::size_t size) override {
    if (offset != offset_) misuse();
    while (offset_ < std::min(offset + size, size_)) {
      if (rest_.empty()) advance();
      const std::size_t part = rest_.copy(to + (offset_ - offset), offset + size - offset_);
      rest_.remove_prefix(part);
      offset_ += part;
    }
    return offset_ - offset;
  }

  void write(std::uint64_t /*offset*/, std::string_view /*bytes*/) override { misuse(); }
  void truncate(std::uint64_t /*size*/) override { misuse(); }
  void sync() override { misuse(); }

 private:
  [[noreturn]] static void misuse() { throw std::logic_error("a download can only be read, and in order"); }

  [[noreturn]] void overtaken() const {
    throw Error(Errc::timeout,
                cat("the checkpoint in the stream ", stream_.name(),
                    " is not all there; if that lasts, delete the stream, and the leader fills it again"));
  }

  Message fetch(std::uint64_t from) const {
    for (const Deadline deadline(5s); !deadline.passed(); std::this_thread::sleep_for(2ms)) {
      if (auto message = next_message(stream_, from)) return std::move(*message);
    }
    overtaken();
  }

  void advance() {
    do {
      message_ = fetch(message_.sequence() + 1);
      if (message_.sequence() > snapshot_.last) overtaken();
    } while (message_.piece.kind != Piece::Kind::checkpoint);
    if (message_.piece.offset != offset_) overtaken();
    rest_ = message_.payload();
  }

  Stream& stream_;
  const SnapshotSpan snapshot_;
  Message message_;
  Manifest manifest_;
  std::uint64_t size_ = 0;
  std::uint64_t offset_ = 0;
  std::string_view rest_;  // of the message
};

}  // namespace

std::string staging_dir(const InstanceDirectory& instance, const std::string& name) {
  return cat(instance.objects_dir(), "/.new-copy-", name);
}

void stage_copy(const InstanceDirectory& instance, const std::string& name, const LoadedTypes& types,
                Stream& stream, const SnapshotSpan& snapshot, const Role& role, std::uint64_t id) {
  auto download = std::make_unique<Download>(stream, snapshot);
  const Manifest& theirs = download->manifest();
  Manifest manifest = make_manifest(theirs.type, settings_in(theirs), 0600);
  manifest.id = id;

  Replica replica(types.for_object(manifest.type));
  const bool empty = download->size() == 0;
  if (!empty) {
    StreamReader checkpoint(std::move(download), kCheckpointFile,
                            "the checkpoint in the stream " + stream.name());
    load_checkpoint(checkpoint, replica);
  }
  const std::string dir = staging_dir(instance, name);
  discard_staged(instance, dir);
  stage_object(instance, dir, manifest, empty ? nullptr : &replica, role);
  diagnose(Level::info, name, ": took a checkpoint of ", replica.position(), " entries from its stream");
}

}  // namespace unilog::daemon
