// How a segment of a given size is divided:  header | slots | announce | chunk owners | cells | chunks
#pragma once

#include <cstdint>
#include <optional>

namespace unilog::shm {

struct Geometry {
  std::uint32_t slots = 0;           // the clients', and a last one for the daemon
  std::uint32_t cells = 0;           // a power of two
  std::uint32_t chunks = 0;          // chunk i < slots is the reserve of slot i; the rest are the pool
  std::uint32_t chunk_bytes = 0;     // a multiple of 8
  std::uint32_t max_invocation = 0;  // the largest payload of an entry
  std::uint32_t unused = 0;

  // Empty when so many clients do not fit in so few bytes.
  static std::optional<Geometry> fit(std::uint64_t bytes, std::uint32_t max_clients);

  bool valid() const;

  std::uint64_t slots_offset() const;
  std::uint64_t announce_offset() const;
  std::uint64_t owners_offset() const;
  std::uint64_t cells_offset() const;
  std::uint64_t chunks_offset() const;
  std::uint64_t bytes() const;
};

inline constexpr std::uint64_t kMaxSegmentBytes = std::uint64_t{16} << 30;
inline constexpr std::uint32_t kMaxClients = 4096;
// 1 MiB of arguments, with room for their lengths, a key and a time stamp.
inline constexpr std::uint64_t kLargestInvocation = (1 << 20) + 1024;

}  // namespace unilog::shm
