// Every stored file is a header and then checksummed blocks. docs/formats.md describes them.
#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <string>
#include <unilog/bytes.hpp>

#include "libclient/core/os/files.hpp"

namespace unilog::detail {

struct FileKind {
  std::string_view magic;  // 8 bytes
  std::uint32_t version;
  const char* noun;
  std::uint32_t newest = version;  // readers accept the versions from `version` to this

  constexpr FileKind in_version(std::uint32_t wanted) const { return {magic, wanted, noun, newest}; }
};
inline constexpr FileKind kJournalFile{"UNILGJNL", 1, "journal", 2};  // version 2 may hold stubs
// Version 2 is a stand-in, and version 3 holds a state that Type::extended is true of.
inline constexpr FileKind kCheckpointFile{"UNILGCKP", 1, "checkpoint", 3};
inline constexpr FileKind kPayloadFile{"UNILGPAY", 1, "payload"};
inline constexpr FileKind kManifestFile{"UNILGOBJ", 1, "manifest", 2};
inline constexpr FileKind kMethodsFile{"UNILGMTH", 1, "list of methods"};
inline constexpr FileKind kPointerFile{"UNILGPTR", 1, "segment pointer"};

struct FileHeader {
  char magic[8];
  std::uint32_t version;
  std::uint32_t unused;
  std::uint64_t object_id;
  std::uint64_t position;
  std::uint64_t checksum;  // of the fields above
};

struct BlockHeader {
  std::uint64_t checksum;  // of the fields below and the payload, seeded with the object's id
  std::uint64_t first;     // journal: the position of the first entry. Otherwise the block's number.
  std::uint64_t synced;    // journal: all positions below were committed before this block was written
  std::uint32_t size;      // of the payload
  std::uint32_t count;     // journal: entries. Otherwise 1 in the last block.
};
static_assert(sizeof(FileHeader) == 40 && std::has_unique_object_representations_v<FileHeader>);
static_assert(sizeof(BlockHeader) == 32 && std::has_unique_object_representations_v<BlockHeader>);

inline constexpr std::size_t kMaxBlockBytes = 4 << 20;

// A content of any size, which gives its argument one piece after another. None of them is empty.
using UsePiece = std::function<void(std::string_view)>;
using Pieces = std::function<void(const UsePiece&)>;

FileHeader make_file_header(const FileKind& kind, std::uint64_t object_id, std::uint64_t position);
void write_file_header(File& file, const FileKind& kind, std::uint64_t object_id, std::uint64_t position);

// Empty if it is cut or damaged. Throws for a sound header of another format version.
std::optional<FileHeader> read_file_header(File& file, const FileKind& kind, const std::string& path);

// Fills in the header at `block`, which `header.size` bytes of payload follow.
void seal_block(char* block, BlockHeader header, std::uint64_t object_id);

// Not yet verified. Empty at the end of the file, and where it holds zeros.
std::optional<BlockHeader> peek_block(File& file, std::uint64_t offset);

// The payload, in `buffer`. Empty if the block is cut or damaged.
std::optional<std::string_view> read_block(File& file, std::uint64_t offset, const BlockHeader& header,
                                           std::uint64_t object_id, Writer& buffer);

[[noreturn]] void throw_damaged(const std::string& path, std::uint64_t offset, const std::string& what);

// Cuts one encoding of any size into the blocks of a file.
class StreamEncoder {
 public:
  explicit StreamEncoder(std::uint64_t object_id) : object_id_(object_id) {}
  void add(std::string_view bytes, Writer& blocks);
  void finish(Writer& blocks) { add_block({}, true, blocks); }

 private:
  void add_block(std::string_view payload, bool last, Writer& blocks);

  std::uint64_t object_id_;
  std::uint64_t count_ = 0;
};

// Writes a file whose blocks together hold one encoding of any size.
class StreamWriter : private Sink {
 public:
  StreamWriter(File& file, const FileKind& kind, std::uint64_t object_id, std::uint64_t position);
  Writer& out() { return out_; }
  void finish();

 private:
  void take(std::string_view bytes) override;
  void write_blocks();

  File& file_;
  StreamEncoder encoder_;
  std::uint64_t offset_ = sizeof(FileHeader);
  Writer blocks_;
  Writer out_{*this};
};

// Reads such a file. Each block is verified before any byte of it is decoded.
class StreamReader : private Source {
 public:
  StreamReader(std::unique_ptr<File> file, const FileKind& kind, std::string path);
  const FileHeader& header() const { return header_; }
  File& file() { return *file_; }
  Reader& in() { return in_; }
  // Verifies the blocks that have not been read.
  void check_rest() {
    while (!extend({}).empty()) {
    }
  }

 private:
  std::string_view extend(std::string_view rest) override;

  std::unique_ptr<File> file_;
  std::string path_;
  FileHeader header_;
  std::uint64_t offset_ = sizeof(FileHeader);
  std::uint64_t blocks_ = 0;
  bool ended_ = false;
  Writer block_;
  Writer window_;
  Reader in_{*this};
};

}  // namespace unilog::detail
