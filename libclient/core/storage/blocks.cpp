#include "libclient/core/storage/blocks.hpp"

#include <cstddef>

#include "libclient/core/os/hash.hpp"
#include "libclient/core/os/text.hpp"

namespace unilog::detail {
namespace {

constexpr std::size_t kStreamBlockBytes = 256 << 10;  // so that a reader decodes it from the cache

std::uint64_t checksum_of(const FileHeader& header) {
  return hash({reinterpret_cast<const char*>(&header), offsetof(FileHeader, checksum)}, 0);
}

std::uint64_t checksum_of_block(const char* block, std::size_t payload, std::uint64_t object_id) {
  constexpr std::size_t skipped = offsetof(BlockHeader, first);
  return hash({block + skipped, sizeof(BlockHeader) - skipped + payload}, object_id);
}

}  // namespace

FileHeader make_file_header(const FileKind& kind, std::uint64_t object_id, std::uint64_t position) {
  FileHeader header{{}, kind.version, 0, object_id, position, 0};
  kind.magic.copy(header.magic, sizeof header.magic);
  header.checksum = checksum_of(header);
  return header;
}

void write_file_header(File& file, const FileKind& kind, std::uint64_t object_id, std::uint64_t position) {
  const FileHeader header = make_file_header(kind, object_id, position);
  file.write(0, {reinterpret_cast<const char*>(&header), sizeof header});
}

std::optional<FileHeader> read_file_header(File& file, const FileKind& kind, const std::string& path) {
  FileHeader header{};
  if (file.read(0, reinterpret_cast<char*>(&header), sizeof header) != sizeof header ||
      std::string_view(header.magic, sizeof header.magic) != kind.magic ||
      header.checksum != checksum_of(header)) {
    return std::nullopt;
  }
  if (header.version < kind.version || header.version > kind.newest) {
    throw Error(Errc::version_mismatch, cat(path, " has ", kind.noun, " format version ", header.version,
                                            ", and this program knows version ", kind.newest,
                                            "; use the release that wrote it, or a later one"));
  }
  return header;
}

void seal_block(char* block, BlockHeader header, std::uint64_t object_id) {
  std::memcpy(block, &header, sizeof header);
  header.checksum = checksum_of_block(block, header.size, object_id);
  std::memcpy(block, &header.checksum, sizeof header.checksum);
}

std::optional<BlockHeader> peek_block(File& file, std::uint64_t offset) {
  BlockHeader header{};
  if (file.read(offset, reinterpret_cast<char*>(&header), sizeof header) != sizeof header)
    return std::nullopt;
  if ((header.checksum | header.first | header.synced | header.size | header.count) == 0) return std::nullopt;
  return header;
}

std::optional<std::string_view> read_block(File& file, std::uint64_t offset, const BlockHeader& header,
                                           std::uint64_t object_id, Writer& buffer) {
  if (header.size > kMaxBlockBytes) return std::nullopt;
  buffer.truncate();
  char* const block = buffer.extend(sizeof header + header.size);
  std::memcpy(block, &header, sizeof header);
  if (file.read(offset + sizeof header, block + sizeof header, header.size) != header.size ||
      checksum_of_block(block, header.size, object_id) != header.checksum) {
    return std::nullopt;
  }
  return buffer.bytes().substr(sizeof header);
}

void throw_damaged(const std::string& path, std::uint64_t offset, const std::string& what) {
  throw Error(Errc::damaged, cat(path, " is damaged at byte ", offset, ": ", what));
}

void StreamEncoder::add_block(std::string_view payload, bool last, Writer& blocks) {
  char* const block = blocks.extend(sizeof(BlockHeader) + payload.size());
  payload.copy(block + sizeof(BlockHeader), payload.size());
  seal_block(block, {0, count_++, 0, static_cast<std::uint32_t>(payload.size()), last ? 1U : 0U}, object_id_);
}

void StreamEncoder::add(std::string_view bytes, Writer& blocks) {
  for (std::size_t at = 0; at < bytes.size(); at += kStreamBlockBytes) {
    add_block(bytes.substr(at, kStreamBlockBytes), false, blocks);
  }
}

StreamWriter::StreamWriter(File& file, const FileKind& kind, std::uint64_t object_id, std::uint64_t position)
    : file_(file), encoder_(object_id) {
  write_file_header(file, kind, object_id, position);
}

void StreamWriter::write_blocks() {
  file_.write(offset_, blocks_.bytes());
  offset_ += blocks_.size();
  blocks_.truncate();
}

void StreamWriter::take(std::string_view bytes) {
  for (std::size_t at = 0; at < bytes.size(); at += kStreamBlockBytes) {
    encoder_.add(bytes.substr(at, kStreamBlockBytes), blocks_);
    write_blocks();
  }
}

void StreamWriter::finish() {
  take(out_.bytes());
  encoder_.finish(blocks_);
  write_blocks();
}

StreamReader::StreamReader(std::unique_ptr<File> file, const FileKind& kind, std::string path)
    : file_(std::move(file)), path_(std::move(path)) {
  const auto header = read_file_header(*file_, kind, path_);
  if (!header) throw_damaged(path_, 0, cat("it does not start as a ", kind.noun, " does"));
  header_ = *header;
}

std::string_view StreamReader::extend(std::string_view rest) {
  while (!ended_) {
    const auto header = peek_block(*file_, offset_);
    const auto payload =
        header ? read_block(*file_, offset_, *header, header_.object_id, block_) : std::nullopt;
    if (!payload || header->first != blocks_)
      throw_damaged(path_, offset_, "a block is cut or fails its checksum");
    offset_ += sizeof(BlockHeader) + header->size;
    ++blocks_;
    ended_ = header->count != 0;
    if (payload->empty()) continue;
    if (!rest.empty()) std::memmove(window_.data(), rest.data(), rest.size());
    window_.truncate(rest.size());
    window_.raw(*payload);
    return window_.bytes();
  }
  return {};
}

}  // namespace unilog::detail
