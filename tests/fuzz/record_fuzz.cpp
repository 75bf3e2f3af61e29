// The small records: a manifest, a segment pointer, a role, and the messages of a stream.
#include "daemon/objects/lifecycle.hpp"
#include "daemon/standby/placer.hpp"
#include "daemon/standby/staging.hpp"
#include "libclient/core/os/hash.hpp"
#include "shm_layout/reader.hpp"
#include "tests/fuzz/free_locks.hpp"
#include "tests/fuzz/stored_files.hpp"

namespace unilog::fuzz {
namespace {

using daemon::Piece;

enum Format : char { kManifest, kPointer, kRole, kMessages, kFormats };
constexpr unsigned kUnsealed = 0x80;

template <class T>
std::string file_of(const FileKind& kind, const T& value) {
  Disk disk;
  write_record(*disk.open("file", Directory::Open::create), kind, value);
  return disk.contents().at("file");
}

template <class T>
T record_in(const FileKind& kind, const std::string& file) {
  Disk disk({{"file", file}});
  return read_record<T>(disk.open("file", Directory::Open::read), kind, "file");
}

// `input` is a whole file, or only its content.
template <class T>
T read_back(const FileKind& kind, std::string_view input, bool whole) {
  const std::string file =
      whole ? std::string(input) : sealed(kind, 0, block(0, 0, 0, input) + block(1, 0, 1, ""), UINT32_MAX);
  T value = record_in<T>(kind, file);
  require(encode(record_in<T>(kind, file_of(kind, value))) == encode(value),
          "a record survives being stored");
  return value;
}

std::string manifest_file(const Manifest& manifest) {
  Disk disk;
  write_manifest_file(*disk.open("file", Directory::Open::create), manifest);
  return disk.contents().at("file");
}

Manifest manifest_in(const std::string& file) {
  Disk disk({{"file", file}});
  return read_manifest_file(disk.open("file", Directory::Open::read), "file");
}

// `input` is a whole file, or only the content of one of that version.
void check_manifest(std::string_view input, bool whole, std::uint32_t version) {
  const std::string blocks = block(0, 0, 0, input) + block(1, 0, 1, "");
  const Manifest manifest = manifest_in(
      whole ? std::string(input) : sealed(kManifestFile.in_version(version), 0, blocks, UINT32_MAX));
  require(encode(manifest_in(manifest_file(manifest))) == encode(manifest),
          "a manifest survives being stored");
  const auto geometry = shm::Geometry::fit(manifest.log_size, manifest.max_clients);
  require(!geometry || geometry->bytes() <= manifest.log_size,
          "a manifest gives a segment that fits, or none");
}

void check_lineage(const Lineage& lineage, std::uint64_t end) {
  const Lineage other{{{1, 0}, {2, 5}}};
  require(daemon::shared_entries(lineage, end, other, 9).value_or(0) <= std::min<std::uint64_t>(end, 9),
          "two logs share no more than either has");
  require(daemon::continues(lineage, lineage, end) != lineage.terms.empty(), "a log continues itself");
}

std::string message_of(const daemon::Summary& summary, const Piece& piece, std::string_view payload) {
  Writer out;
  daemon::write_message(out, summary, piece, payload);
  return std::string(out.bytes());
}

// A message starts with its magic, its version and the checksum of the rest.
constexpr std::size_t kChecksumAt = 12;
constexpr std::size_t kPreamble = kChecksumAt + sizeof(std::uint64_t);

// Each message follows its length, in two bytes.
class GivenStream final : public daemon::Stream {
 public:
  GivenStream(std::string_view input, bool seal) {
    while (!input.empty()) {
      const std::size_t low = take_byte(input);
      const std::size_t size = low | take_byte(input) << 8;
      std::string& bytes = messages_.emplace_back(input.substr(0, size));
      input.remove_prefix(bytes.size());
      if (seal && bytes.size() >= kPreamble)
        bytes.replace(kChecksumAt, sizeof(std::uint64_t), encode(hash(bytes.substr(kPreamble), 0)));
    }
  }

  const std::string& name() const override { return name_; }
  std::size_t largest_message() const override { return UINT16_MAX; }
  Extent extent() override { return {1, messages_.size(), messages_.size()}; }
  std::optional<Stored> last() override { return next(messages_.size()); }
  // It throws at the end, where a reader would wait for more.
  std::optional<Stored> next(std::uint64_t from) override {
    from = std::max<std::uint64_t>(from, 1);
    if (from > messages_.size()) throw Error(Errc::timeout, "the stream has ended");
    return Stored{from, messages_[from - 1]};
  }

  void create() override {}
  bool publish(std::string_view /*bytes*/, std::uint64_t /*after*/) override { return false; }
  void knock() override {}
  void trim(std::uint64_t /*first*/) override {}

 private:
  std::string name_ = "stream";
  std::vector<std::string> messages_;
};

// As far as the first file, which cannot be made in this instance.
void download(daemon::Stream& stream) {
  static const InstanceDirectory instance("/dev/null");
  static const daemon::LoadedTypes types({});
  const daemon::Summary summary = daemon::read_head(stream).summary.value();
  check_lineage(summary.lineage, summary.end);
  daemon::stage_copy(instance, "name", types, stream, summary.snapshot, {}, kId);
}

// Into a log that is never full, since a follower would wait for room.
void place_entries(daemon::Stream& stream) {
  constexpr shm::Geometry kGeometry{
      .slots = 2, .cells = 1024, .chunks = 64, .chunk_bytes = 256, .max_invocation = 1000};
  struct alignas(shm::Header) Segment {
    char bytes[32 << 10];
  };
  const auto segment = std::make_unique<Segment>();
  shm::Log::format(segment->bytes, kGeometry, kId, 0, 0);
  Disk disk;
  const ObjectLog object{"name", {segment->bytes, kGeometry.bytes()}, {disk, kId}, Durability::memory, true};
  FreeLocks locks;
  daemon::Placer placer(object, locks);
  for (std::uint64_t sequence = 1; sequence <= stream.extent().last; ++sequence) {
    accepts([&] {
      const daemon::Message message = daemon::next_message(stream, sequence).value();
      if (message.piece.kind == Piece::Kind::entries) placer.place(message.piece.position, message.payload());
    });
  }
  Replica replica(*builtin_type("kv"));
  shm::Reader reader(object.log);
  while (replica.position() < placer.position())
    replica.apply(reader.read(replica.position(), placer.position()).value());
}

std::string sound_stream(const Manifest& manifest, const Lineage& lineage) {
  const std::string entries = put_entry("a") + put_entry("b");
  Replica replica(*builtin_type("kv"));
  replica.apply({entries, 2});
  Disk disk;
  History{disk, kId}.write_checkpoint(*disk.open("file", Directory::Open::create), replica);
  const std::string file = disk.contents().at("file");

  const daemon::Summary summary{lineage, 4, {2, 4, 2, 5}};
  std::string stream;
  for (const std::string& message : {
           message_of(summary, {Piece::Kind::entries, 0, 0, entries.size()}, entries),
           message_of(summary, {Piece::Kind::manifest, 2, 0, file.size()}, manifest_bytes(manifest)),
           message_of(summary, {Piece::Kind::checkpoint, 2, 0, file.size()}, file.substr(0, 50)),
           message_of(summary, {Piece::Kind::checkpoint, 2, 50, file.size()}, file.substr(50)),
           message_of(summary, {Piece::Kind::entries, 2, 0, entries.size()}, entries),
       }) {
    stream += encode(static_cast<std::uint16_t>(message.size())) + message;
  }
  return stream;
}

}  // namespace

std::vector<std::string> seeds() {
  const Manifest manifest = daemon::make_manifest(builtin_type("kv")->description, {1 << 20, 8}, 0600);
  const Role role{Role::Kind::fenced, {{{1, 0}, {2, 3}}, 2, "host", 1000}, 3, 4, "problem"};
  std::vector<std::string> inputs{char{kMessages} + sound_stream(manifest, role.lineage)};
  const auto add = [&](Format format, const FileKind& kind, const auto& value) {
    inputs.push_back(char{format} + encode(value));
    inputs.push_back(static_cast<char>(format | kUnsealed) + file_of(kind, value));
  };
  Manifest limited = manifest;
  limited.max_bytes = 1 << 20;
  for (const Manifest& each : {manifest, limited}) {
    inputs.push_back(char{kManifest} + manifest_bytes(each));
    inputs.push_back(static_cast<char>(static_cast<unsigned>(kManifest) | kUnsealed) + manifest_file(each));
  }
  add(kPointer, kPointerFile, SegmentPointer{"unilog-0123", "boot", 5, "/instance"});
  add(kRole, kRoleFile, role);
  return inputs;
}

// The first byte gives the format, and whether the checksums are left as they are.
void test(std::string_view input) {
  const unsigned first = take_byte(input);
  const bool unsealed = (first & kUnsealed) != 0;
  switch ((first & ~kUnsealed) % kFormats) {
    case kManifest:
      for (const std::uint32_t version : {1U, 2U}) accepts([&] { check_manifest(input, unsealed, version); });
      return;
    case kPointer:
      accepts([&] { read_back<SegmentPointer>(kPointerFile, input, unsealed); });
      return;
    case kRole:
      accepts([&] {
        const auto role = read_back<Role>(kRoleFile, input, unsealed);
        check_lineage(role.lineage, role.shared);
      });
      return;
    default:
      GivenStream stream(input, !unsealed);
      accepts([&] { download(stream); });
      accepts([&] { place_entries(stream); });
  }
}

}  // namespace unilog::fuzz
