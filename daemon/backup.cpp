#include "daemon/backup.hpp"

#include "daemon/journal_writer.hpp"

namespace unilog::daemon {
namespace {

// Each but the last is followed by its position. The positions never go back.
enum class Part : std::uint8_t { end = 0, checkpoint = 1, entries = 2 };

constexpr std::size_t kLongestRunBytes = kMaxBlockBytes / 2;

shm::Run checked_run(std::string_view bytes) {
  std::size_t at = 0;
  std::uint32_t count = 0;
  for (; at + sizeof(shm::EntryHeader) <= bytes.size(); ++count)
    at += shm::EntryHeader::at(bytes.data() + at).padded_size();
  if (at != bytes.size() || count == 0 || at > kLongestRunBytes) malformed("entries do not fill their part");
  return {bytes, count};
}

// Writes the parts up to a position as a history, and finds out which positions the backup could give.
class Unpacker {
 public:
  Unpacker(History history, Durability durability, std::uint64_t count)
      : history_(history), durability_(durability), count_(count) {}

  void checkpoint(std::uint64_t position, Reader& in) {
    move_to(position);
    close_journal();  // a file starts at each checkpoint, as it does under a keeper
    if (!derivable_) since_ = position;
    derivable_ = true;
    reached_ |= position == count_;
    std::unique_ptr<File> file;
    std::optional<StreamWriter> stream;
    if (position <= count_) {
      file = history_.files.open(checkpoint_name(position), Directory::Open::create);
      stream.emplace(*file, kCheckpointFile, history_.object_id, position);
      newest_ = position;
    }
    for (std::string_view piece; !(piece = in.read<std::string_view>()).empty();) {
      if (stream) stream->out().raw(piece);
    }
    if (!stream) return;
    stream->finish();
    file->sync();
  }

  void entries(std::uint64_t first, shm::Run run) {
    move_to(first);
    if (run.count > UINT64_MAX - first) malformed("a position is impossible");
    position_ += run.count;
    if (first >= count_) return;
    reached_ |= derivable_ && position_ >= count_;
    if (!journal_) journal_.emplace(history_, durability_, JournalEnd{.position = first});
    journal_->add(take_entries(run, count_ - first));
    if (journal_->buffered_bytes() >= kMaxBlockBytes) journal_->flush();
  }

  void finish(std::uint64_t end) {
    if (position_ != end || !derivable_) malformed("it does not lead to its last position");
    if (!reached_ && count_ != 0) {
      throw Error(Errc::gap,
                  cat("the backup cannot give position ", count_, "; choose one from ", since_, " to ", end));
    }
    close_journal();
    if (newest_) history_.files.rename(checkpoint_name(*newest_), kNewestCheckpoint);
    history_.files.sync();
  }

 private:
  void move_to(std::uint64_t position) {
    if (position < position_) malformed("its positions go back");
    if (position == position_) return;
    close_journal();
    position_ = position;
    derivable_ = false;
  }

  void close_journal() {
    if (journal_) journal_->close();
    journal_.reset();
  }

  History history_;
  Durability durability_;
  std::uint64_t count_;
  std::uint64_t position_ = 0;
  bool derivable_ = true;    // the state at `position_`
  std::uint64_t since_ = 0;  // and every state from here to there
  bool reached_ = false;
  std::optional<std::uint64_t> newest_;
  std::optional<JournalWriter> journal_;
};

}  // namespace

void write_backup(Snapshot& snapshot, File& file, Progress& progress) {
  if (snapshot.end_in_doubt() || snapshot.reach(snapshot.bases().back()) < snapshot.end()) {
    throw Error(Errc::damaged, cat("object '", snapshot.name(),
                                   "' is damaged, so a backup could lack entries; see 'unilog repair ",
                                   snapshot.name(), "'"));
  }
  StreamWriter stream(file, kBackupFile, snapshot.manifest().id, snapshot.end());
  Writer& out = stream.out();
  out.write(std::tie(snapshot.name(), snapshot.manifest()));
  out.write(snapshot.clock());
  for (std::uint64_t position = 0;;) {
    if (snapshot.has_checkpoint(position)) {
      out.write(std::pair{Part::checkpoint, position});
      snapshot.read_checkpoint(position, [&](std::string_view piece) { out.write(piece); });
      out.length(0);
    }
    if (position == snapshot.end()) break;
    const std::uint64_t next = snapshot.next_start(position);
    for (const std::uint64_t to = std::min(next, snapshot.reach(position)); position < to;) {
      progress.at("writing entry ", position, " of ", snapshot.end());
      const shm::Run run = snapshot.read(position, to);
      out.write(std::tuple{Part::entries, position, run.bytes});
      position += run.count;
    }
    position = next;
  }
  out.write(Part::end);
  stream.finish();
}

Backup::Backup(std::unique_ptr<File> file, const std::string& path)
    : stream_(std::move(file), kBackupFile, path),
      name_(stream_.in().read<std::string>()),
      manifest_(stream_.in().read<Manifest>()),
      clock_(stream_.in().read<Time>()) {}

Start Backup::unpack(History history, Durability durability, std::uint64_t count) {
  Unpacker unpacker(history, durability, count);
  Reader& in = stream_.in();
  for (Part part{}; (part = in.read<Part>()) != Part::end;) {
    const auto position = in.read<std::uint64_t>();
    if (part == Part::checkpoint) {
      unpacker.checkpoint(position, in);
    } else if (part == Part::entries) {
      unpacker.entries(position, checked_run(in.read<std::string_view>()));
    } else {
      malformed("a part is of no known kind");
    }
  }
  in.expect_end();
  unpacker.finish(end());
  return {count, clock_};
}

}  // namespace unilog::daemon
