#include "libclient/core/storage/packing.hpp"

namespace unilog::detail {
namespace {

using shm::EntryHeader;

constexpr std::uint8_t kPacked = EntryHeader::kChained;  // which no entry has outside the segment
constexpr std::size_t kPackHead = sizeof(EntryHeader) + sizeof(std::uint32_t);

std::size_t pack_size(EntryHeader header, std::uint32_t count) {
  return (kPackHead + std::size_t{header.size} * count + 7) & ~std::size_t{7};
}

}  // namespace

void pack_entries(shm::Run run, Writer& out) {
  for (const char* at = run.bytes.data(); run.count > 0;) {
    EntryHeader header = EntryHeader::at(at);
    const std::size_t stride = header.padded_size();
    const std::uint32_t most = std::min(run.count, kLongestPack);
    std::uint32_t alike = 1;
    while (alike < most && std::memcmp(at + alike * stride, at, sizeof header) == 0) ++alike;
    run.count -= alike;

    const std::size_t size = pack_size(header, alike);
    if (size >= alike * stride) {
      out.raw({at, alike * stride});
      at += alike * stride;
      continue;
    }
    char* to = out.extend(size);
    std::memset(to + size - 8, 0, 8);
    header.flags |= kPacked;
    std::memcpy(to, &header, sizeof header);
    std::memcpy(to + sizeof header, &alike, sizeof alike);
    for (to += kPackHead; alike > 0; --alike, at += stride, to += header.size) {
      copy_short(to, {at + sizeof header, header.size});
    }
  }
}

std::optional<shm::Run> unpack_entries(std::string_view packed, std::uint32_t count, Writer& buffer) {
  buffer.truncate();
  std::uint64_t found = 0;
  while (packed.size() >= sizeof(EntryHeader)) {
    EntryHeader header = EntryHeader::at(packed.data());
    const std::size_t stride = header.padded_size();
    if ((header.flags & kPacked) == 0) {
      if (stride > packed.size()) return std::nullopt;
      buffer.raw(packed.substr(0, stride));
      packed.remove_prefix(stride);
      ++found;
      continue;
    }
    if (packed.size() < kPackHead) return std::nullopt;
    std::uint32_t alike = 0;
    std::memcpy(&alike, packed.data() + sizeof header, sizeof alike);
    if (alike > kLongestPack || pack_size(header, alike) > packed.size()) return std::nullopt;
    header.flags ^= kPacked;
    char* to = buffer.extend(alike * stride);
    for (std::size_t i = 0; i < alike; ++i, to += stride) {
      std::memset(to + stride - 8, 0, 8);
      std::memcpy(to, &header, sizeof header);
      copy_short(to + sizeof header, packed.substr(kPackHead + i * header.size, header.size));
    }
    packed.remove_prefix(pack_size(header, alike));
    found += alike;
  }
  return packed.empty() && found == count ? std::optional{shm::Run{buffer.bytes(), count}} : std::nullopt;
}

}  // namespace unilog::detail
