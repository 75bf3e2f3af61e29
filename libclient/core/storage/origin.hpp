// Where a segment was made: in which time namespace, and in which shared memory.
#pragma once

#include "libclient/core/storage/instance_directory.hpp"

namespace unilog::detail {

inline constexpr FileKind kOriginFile{"UNILGORG", 1, "segment's origin"};

// Tells one /dev/shm from another within a boot. Device numbers are reused, so one of the last two is needed.
struct SharedMemoryId {
  std::uint64_t device = 0;
  std::uint64_t inode = 0;
  std::uint64_t file_system = 0;  // its random id, or 0 if it has none
  std::uint64_t handle = 0;       // otherwise a hash of the directory's file handle, or 0
};

struct Origin {
  std::string segment;
  std::int64_t boot_clock_offset = 0;  // of the namespace for which the header's `clock_offset` is right
  SharedMemoryId memory;
};

// Empty if none is recorded for this segment, as release 0.1.0 records none.
std::optional<Origin> read_origin(const std::string& object_dir, const std::string& segment);

// What this process must add to its reading of the segment's clock. Throws if that cannot be learned.
std::chrono::nanoseconds clock_shift(const std::string& object_dir, const std::string& segment);

}  // namespace unilog::detail
