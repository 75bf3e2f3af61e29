#include "daemon/maintenance/backup.hpp"

namespace unilog::daemon {
namespace {

// Each but the last is followed by its position.
enum class Part : std::uint8_t { end = 0, checkpoint = 1, entries = 2 };

// A part may have any size, as those of release 0.1 do.
shm::Run checked_run(std::string_view bytes) {
  std::size_t at = 0;
  std::uint32_t count = 0;
  for (; at + sizeof(shm::EntryHeader) <= bytes.size(); ++count) {
    const auto header = shm::EntryHeader::at(bytes.data() + at);
    // A journal would take such an entry for a pack.
    if ((header.flags & shm::EntryHeader::kChained) != 0) malformed("an entry has an impossible flag");
    if (header.padded_size() > kLongestPieceBytes) malformed("an entry is larger than any log takes");
    at += header.padded_size();
  }
  if (at != bytes.size() || count == 0) malformed("entries do not fill their part");
  return {bytes, count};
}

class PartWriter : public HistorySink {
 public:
  explicit PartWriter(Writer& out) : out_(out) {}

  void checkpoint(std::uint64_t position, const Pieces& pieces) override {
    out_.write(std::pair{Part::checkpoint, position});
    pieces([&](std::string_view piece) { out_.write(piece); });
    out_.length(0);
  }

  void entries(std::uint64_t first, shm::Run run) override {
    while (run.count > 0) {
      const shm::Run piece = take_piece(run);
      out_.write(std::tuple{Part::entries, first, piece.bytes});
      first += piece.count;
    }
  }

 private:
  Writer& out_;
};

}  // namespace

void write_backup(Snapshot& snapshot, File& file, Progress& progress) {
  if (!is_whole(snapshot)) {
    throw Error(Errc::damaged, cat("object '", snapshot.name(),
                                   "' is damaged, so a backup could lack entries; see 'unilog repair ",
                                   snapshot.name(), "'"));
  }
  StreamWriter stream(file, kBackupFile.in_version(format_version(snapshot.manifest())),
                      snapshot.manifest().id, snapshot.end());
  Writer& out = stream.out();
  out.write(snapshot.name());
  out.raw(manifest_bytes(snapshot.manifest()));
  out.write(snapshot.clock());
  PartWriter parts(out);
  copy_history(snapshot, parts, progress);
  out.write(Part::end);
  stream.finish();
}

Backup::Backup(std::unique_ptr<File> file, const std::string& path)
    : stream_(std::move(file), kBackupFile, path),
      name_(stream_.in().read<std::string>()),
      manifest_(read_manifest(stream_.in(), stream_.header().version)),
      clock_(stream_.in().read<Time>()) {}

void Backup::read_into(HistoryBuilder&& builder) {
  Reader& in = stream_.in();
  for (Part part{}; (part = in.read<Part>()) != Part::end;) {
    const auto position = in.read<std::uint64_t>();
    if (part == Part::checkpoint) {
      builder.checkpoint(position, [&](const auto& use) {
        for (std::string_view piece; !(piece = in.read<std::string_view>()).empty();) use(piece);
      });
    } else if (part == Part::entries) {
      builder.entries(position, checked_run(in.read<std::string_view>()));
    } else {
      malformed("a part is of no known kind");
    }
  }
  in.expect_end();
  builder.finish(end());
}

Start Backup::unpack(History history, Durability durability, std::uint64_t count) {
  read_into({history, durability, count});
  return {count, clock_};
}

}  // namespace unilog::daemon
