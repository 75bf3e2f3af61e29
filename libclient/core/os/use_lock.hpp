// How a handle shows that an object is in use, with no descriptor.
//
// A lock that a mapping holds survives a program that closes descriptors which it does not know, a forked
// child does not inherit it, and exec and death end it. A handle has two, both shared:
//  - on the first byte of the object's segment pointer. On overlayfs a mapping holds the underlying file and
//    not the one that was locked, so there this lock ends with its descriptor, once the handle is attached.
//  - on the segment's `use_byte`, which it takes before that, and which the segment's mapping holds.
#pragma once

#include <cstdint>

namespace unilog::detail {

// Bytes from here on are far beyond those of the slots.
inline constexpr std::uint64_t kFarBytes = std::uint64_t{1} << 62;

// Its number stands for the pointer's file, so the lock can be told even on a segment that has no name.
std::uint64_t use_byte(int pointer_fd);

// Keeps an open file description, and so its locks, where the file system lets a mapping do that.
class LockMapping {
 public:
  explicit LockMapping(int fd);
  LockMapping(const LockMapping&) = delete;
  LockMapping& operator=(const LockMapping&) = delete;
  ~LockMapping();

  // For a forked child, which has no such mapping and may have another at that address.
  void forget() { page_ = nullptr; }

 private:
  void* page_;
};

}  // namespace unilog::detail
