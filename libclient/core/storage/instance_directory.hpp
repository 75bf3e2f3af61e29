// The directory that one daemon serves: it finds the objects in it, and reads their manifests.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "libclient/core/storage/file_names.hpp"
#include "libclient/core/storage/manifest.hpp"
#include "libclient/core/storage/record_file.hpp"

namespace unilog::detail {

struct SegmentPointer {
  std::string segment;  // its name in shared memory
  std::string boot_id;
  // Either shows that the directory is the one for which the segment was made, and not a copy of it.
  std::uint64_t inode = 0;
  std::string instance;
};

// A temporary object is named "tmp~" and 15 hexadecimal digits, which give the byte that its users lock. No
// other name has a tilde. Empty for any other name.
std::optional<std::uint64_t> tether_byte(std::string_view name);

class InstanceDirectory {
 public:
  // `dir`, else $UNILOG_DIR, else the user's default.
  explicit InstanceDirectory(const std::string& dir = {});

  const std::string& dir() const { return dir_; }
  std::string objects_dir() const { return dir_ + "/" + kObjectsName; }
  std::string lock_path() const { return dir_ + "/" + kDaemonLockName; }
  // Throws for a name that is not allowed.
  std::string object_dir(std::string_view name) const;
  std::vector<std::string> object_names() const;

  // With every method that the object's log may hold. Throws Error(not_found).
  Manifest manifest(std::string_view name) const;
  // With only the methods that it was made with.
  Manifest first_manifest(std::string_view name) const;

  // A pointer that says that the segment belongs to `object_dir` as it is now.
  SegmentPointer point_to(const std::string& segment, const std::string& object_dir) const;
  bool owns(const SegmentPointer& pointer, const std::string& object_dir) const;

 private:
  std::string dir_;
};

}  // namespace unilog::detail
