#include "libclient/core/storage/payload_file.hpp"

#include "libclient/core/os/hash.hpp"
#include "libclient/core/replay/entry.hpp"

namespace unilog::detail {
namespace {

constexpr std::size_t kPayloadPieceBytes = 256 << 10;

// Gives what `hash` with the seed 0 gives for all the pieces together.
class RunningChecksum {
 public:
  RunningChecksum() { XXH3_64bits_reset(&state_); }
  void add(std::string_view piece) { XXH3_64bits_update(&state_, piece.data(), piece.size()); }
  std::uint64_t value() const { return XXH3_64bits_digest(&state_); }

 private:
  XXH3_state_t state_{};
};

void check_payload_sum(std::uint64_t found, std::uint64_t stored, const std::string& path) {
  if (found != stored) throw_damaged(path, kPayloadStart, "the payload fails its checksum");
}

}  // namespace

std::vector<PayloadRef> brought_in(const CarrierType& carrier, shm::Run entries) {
  std::vector<PayloadRef> brought;
  for (const char* at = entries.bytes.data(); entries.count > 0; --entries.count) {
    const Entry entry(at);
    if (const auto payload = carrier.brought_by({entry.header.method, entry.arguments}))
      brought.push_back(*payload);
    at += entry.header.padded_size();
  }
  return brought;
}

void write_payload(Directory& history, PayloadRef payload, const Pieces& pieces, bool sync) {
  const std::string draft = "draft-payload";  // a new keeper removes it
  try {
    const auto file = history.open(draft, Directory::Open::create);
    file->truncate(kPayloadStart);
    RunningChecksum checksum;
    std::uint64_t end = kPayloadStart;
    pieces([&](std::string_view piece) {
      checksum.add(piece);
      file->write(std::exchange(end, end + piece.size()), piece);
    });
    write_file_header(*file, kPayloadFile, 0, checksum.value());
    if (sync) file->sync();
  } catch (const Error&) {
    history.remove(draft);
    throw;
  }
  history.rename(draft, payload_name(payload));
}

void read_payload(File& file, PayloadRef payload, const std::string& path, const UsePiece& use) {
  const std::uint64_t stored = check_payload_header(file, payload, path);
  RunningChecksum checksum;
  std::string piece;
  for (std::uint64_t at = 0; at < payload.size; at += piece.size()) {
    piece.resize(std::min<std::uint64_t>(kPayloadPieceBytes, payload.size - at));
    if (file.read(kPayloadStart + at, piece.data(), piece.size()) != piece.size())
      throw_damaged(path, kPayloadStart + at, "it is cut short");
    checksum.add(piece);
    use(piece);
  }
  check_payload_sum(checksum.value(), stored, path);
}

std::uint64_t check_payload_header(File& file, PayloadRef payload, const std::string& path) {
  const auto header = read_file_header(file, kPayloadFile, path);
  if (!header) throw_damaged(path, 0, "it does not start as a payload does");
  if (file.size() != kPayloadStart + payload.size) throw_damaged(path, 0, "it has the wrong size");
  return header->position;
}

void check_payload_bytes(std::string_view bytes, std::uint64_t checksum, const std::string& path) {
  check_payload_sum(hash(bytes, 0), checksum, path);
}

void cut_into_pieces(std::string_view bytes, const UsePiece& use) {
  for (std::size_t at = 0; at < bytes.size(); at += kPayloadPieceBytes)
    use(bytes.substr(at, kPayloadPieceBytes));
}

}  // namespace unilog::detail
