#include "daemon/maintenance/backup.hpp"

#include "daemon/maintenance/payload_copy.hpp"

namespace unilog::daemon {
namespace {

// A checkpoint and entries are followed by their position, and a payload by its reference.
enum class Part : std::uint8_t { end = 0, checkpoint = 1, entries = 2, extended_checkpoint = 3, payload = 4 };

constexpr std::uint32_t kExtendedBackup = 3;  // the version that has the last two

bool has_extended_checkpoint(Snapshot& snapshot) {
  return std::ranges::any_of(snapshot.bases(), [&](std::uint64_t base) {
    return snapshot.has_checkpoint(base) && is_extended(*snapshot.open_checkpoint(base));
  });
}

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

  void checkpoint(std::uint64_t position, bool extended, const Pieces& pieces) override {
    out_.write(std::pair{extended ? Part::extended_checkpoint : Part::checkpoint, position});
    content(pieces);
  }

  void payload(PayloadRef payload, const Pieces& pieces) {
    out_.write(std::pair{Part::payload, payload});
    content(pieces);
  }

  void entries(std::uint64_t first, shm::Run run) override {
    while (run.count > 0) {
      const shm::Run piece = take_piece(run);
      out_.write(std::tuple{Part::entries, first, piece.bytes});
      first += piece.count;
    }
  }

 private:
  void content(const Pieces& pieces) {
    pieces([&](std::string_view piece) { out_.write(piece); });
    out_.length(0);
  }

  Writer& out_;
};

}  // namespace

void write_backup(Snapshot& snapshot, File& file, Progress& progress) {
  if (!is_whole(snapshot)) {
    throw Error(Errc::damaged, cat("object '", snapshot.name(),
                                   "' is damaged, so a backup could lack entries; see 'unilog repair ",
                                   snapshot.name(), "'"));
  }
  const std::vector<PayloadRef> payloads = used_payloads(snapshot).at_end;
  const bool extended = !payloads.empty() || has_extended_checkpoint(snapshot);
  const std::uint32_t plain_version = format_version(snapshot.manifest());
  StreamWriter stream(file, kBackupFile.in_version(extended ? kExtendedBackup : plain_version),
                      snapshot.manifest().id, snapshot.end());
  Writer& out = stream.out();
  out.write(snapshot.name());
  out.raw(manifest_bytes(snapshot.manifest()));
  if (extended && plain_version == 1) out.write(snapshot.manifest().max_bytes);
  out.write(snapshot.clock());
  PartWriter parts(out);
  for (const PayloadRef payload : payloads)
    parts.payload(payload, [&](const UsePiece& use) { read_payload(snapshot, payload, use); });
  snapshot.unpin_payloads();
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
  const Pieces content = [&](const UsePiece& use) {
    for (std::string_view piece; !(piece = in.read<std::string_view>()).empty();) use(piece);
  };
  const Part last = stream_.header().version >= kExtendedBackup ? Part::payload : Part::entries;
  for (Part part{}; (part = in.read<Part>()) != Part::end;) {
    if (part > last) malformed("a part is of no known kind");
    if (part == Part::payload) {
      builder.payload(in.read<PayloadRef>(), content);
    } else if (const auto position = in.read<std::uint64_t>(); part == Part::entries) {
      builder.entries(position, checked_run(in.read<std::string_view>()));
    } else {
      builder.checkpoint(position, part == Part::extended_checkpoint, content);
    }
  }
  in.expect_end();
  builder.finish(end());
}

Start Backup::unpack(History history, Durability durability, std::uint64_t count) {
  read_into({history, durability, count});
  if (count == end()) return {count, clock_};
  for (const PayloadRef payload : used_payloads(history, manifest_.type).at_end) {
    if (history.files.open(payload_name(payload), Directory::Open::read)) continue;
    throw Error(Errc::gap,
                cat("the backup cannot give position ", count, ", because a payload of ", payload.size,
                    " bytes that was in use there had gone when the backup was made; choose another "
                    "position, or leave out --at"));
  }
  return {count, clock_};
}

}  // namespace unilog::daemon
