// A mapping of a file in shared memory. It needs no descriptor, can grow, and is not inherited by a forked
// child unless that is asked for.
#pragma once

#include "libclient/core/os/system.hpp"

namespace unilog::detail {

inline const std::string kSharedMemoryDir = "/dev/shm";

// There, after the name of a keyed object's segment.
inline const std::string kTableSuffix = ".table";
inline const std::string kBoardSuffix = ".board";
inline const std::string kPoolSuffix = ".pool";

class SharedMapping {
 public:
  // It may reach beyond the end of the file.
  SharedMapping(int fd, std::uint64_t size, bool writable);
  SharedMapping(const SharedMapping&) = delete;
  SharedMapping& operator=(const SharedMapping&) = delete;
  ~SharedMapping();

  char* data() const { return data_; }
  // Makes it at least so long, which may move it.
  char* grow(std::uint64_t size);
  // Puts another file in its place, at the same address.
  void replace(int fd);
  void pass_to_children();

 private:
  ForkPage fork_page_;
  int protection_;
  std::uint64_t size_;
  char* data_;
};

struct Space {
  std::uint64_t free;
  std::uint64_t all;
};
// Empty if shared memory has no limit, or does not say.
std::optional<Space> shared_memory_space();

// Empty if there is no such file. It follows no link, and never gets the number of a standard descriptor.
Fd open_shared(const std::string& name, bool writable);

}  // namespace unilog::detail
