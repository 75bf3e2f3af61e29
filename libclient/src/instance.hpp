// An instance's directory, and the records that describe each object in it.
//
//   control.sock, daemon.lock
//   objects/NAME/manifest      what the object is; never changed
//               /methods       those that its type has gained since; the keeper writes it
//               /segment       which segment holds its log; every handle holds a shared lock on this file
//               /origin        where that segment was made: see origin.hpp
//               /history       a directory, or for a `memory` object a link to one in shared memory
//               /role          if it has a standby, or is one: see role.hpp
//               /keeper.sock, keeper.lock
#pragma once

#include <cstdint>
#include <string>
#include <unilog/detail/erased_type.hpp>
#include <unilog/options.hpp>
#include <vector>

#include "libclient/src/blocks.hpp"

namespace unilog::detail {

inline const std::string kControlSocket = "control.sock";
inline const std::string kKeeperSocket = "keeper.sock";
inline const std::string kManifestName = "manifest";
inline const std::string kMethodsName = "methods";
inline const std::string kPointerName = "segment";
inline const std::string kSharedMemoryDir = "/dev/shm";

struct Manifest {
  std::uint64_t id = 0;
  TypeDescription type;
  std::uint64_t log_size = 0;
  std::uint32_t max_clients = 0;
  std::uint32_t mode = 0;
  Durability durability = Durability::memory;
  std::uint64_t retain = 0;
};

// Apart from the manifest, so that programs that know only the earlier methods still open the object.
struct AddedMethods {
  std::uint64_t object_id = 0;
  std::vector<MethodDescription> methods;
};

struct SegmentPointer {
  std::string segment;  // its name in shared memory
  std::string boot_id;
  // Either shows that the directory is the one for which the segment was made, and not a copy of it.
  std::uint64_t inode = 0;
  std::string instance;
};

class Instance {
 public:
  // `dir`, else $UNILOG_DIR, else the user's default.
  explicit Instance(const std::string& dir = {});

  const std::string& dir() const { return dir_; }
  std::string objects_dir() const { return dir_ + "/objects"; }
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

// Throws Error(settings_mismatch), naming both, if the object is less durable or more widely open than asked.
void check_settings(const std::string& name, const Manifest& has, const Settings& asked);

// "0660"
std::string mode_text(std::uint32_t mode);
const char* durability_name(Durability durability);

// A small file that holds one value.
template <class T>
T read_record(std::unique_ptr<File> file, const FileKind& kind, const std::string& path) {
  StreamReader stream(std::move(file), kind, path);
  T value = stream.in().read<T>();
  stream.in().expect_end();
  return value;
}

template <class T>
void write_record(File& file, const FileKind& kind, const T& value) {
  StreamWriter stream(file, kind, 0, 0);
  stream.out().write(value);
  stream.finish();
  file.sync();
}

}  // namespace unilog::detail
