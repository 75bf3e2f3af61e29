// An entry of the log, as it stands in a chunk (where it is called a node) and in a reader's buffer:
// this header, the payload, and zeros up to a multiple of 8 bytes.
#pragma once

#include <cstddef>
#include <cstdint>
#include <cstring>
#include <string_view>

namespace unilog::shm {

struct EntryHeader {
  std::uint32_t size;  // of the payload
  std::uint16_t slot;  // of the client that invoked it
  std::uint8_t method;
  std::uint8_t flags;

  // Only in the segment: the node runs on into further chunks. The other flags belong to the layers above.
  static constexpr std::uint8_t kChained = 0x80;
  // It is a stub, and the entry is in the pool.
  static constexpr std::uint8_t kPooled = 0x40;

  static EntryHeader at(const char* bytes) {
    EntryHeader header;
    std::memcpy(&header, bytes, sizeof header);
    return header;
  }
  std::size_t padded_size() const {
    return sizeof(EntryHeader) + ((std::size_t{size} + 7) & ~std::size_t{7});
  }
};
static_assert(sizeof(EntryHeader) == 8);

// A part of an entry that has not been copied into the rest yet.
struct Gap {
  std::size_t offset = 0;
  std::string_view bytes;
};

}  // namespace unilog::shm
