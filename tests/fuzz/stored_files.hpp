// What the targets for stored files share.
#pragma once

#include "libclient/core/storage/history.hpp"
#include "libclient/core/types/builtin_types.hpp"
#include "tests/fuzz/fuzz.hpp"
#include "tests/support/disk.hpp"

namespace unilog::fuzz {

using namespace unilog::detail;
using test::Disk;

inline constexpr std::uint64_t kId = 7;

// Puts a sound file header in front, and makes right the checksums of all blocks but the one with the number
// `spared`. Otherwise no mutation would get past them.
inline std::string sealed(const FileKind& kind, std::uint64_t position, std::string_view blocks,
                          unsigned spared) {
  Disk disk;
  write_file_header(*disk.open("file", Directory::Open::create), kind, kId, position);
  std::string file = disk.contents().at("file").append(blocks);
  BlockHeader header{};
  for (std::size_t at = sizeof(FileHeader); at + sizeof header <= file.size();
       at += sizeof header + header.size) {
    std::memcpy(&header, file.data() + at, sizeof header);
    if (header.size > file.size() - at - sizeof header) break;
    if (spared-- != 0) seal_block(file.data() + at, header, kId);
  }
  return file;
}

// A block with no checksum yet.
inline std::string block(std::uint64_t first, std::uint64_t synced, std::uint32_t count,
                         std::string_view payload) {
  return encode(BlockHeader{0, first, synced, static_cast<std::uint32_t>(payload.size()), count})
      .append(payload);
}

// A `put` of a kv.
inline std::string put_entry(const std::string& key) {
  Request request;
  request.begin(0, false).write(std::pair{key, std::string("value")});
  request.finish(true);
  return std::string(request.from_slot(1));
}

}  // namespace unilog::fuzz
