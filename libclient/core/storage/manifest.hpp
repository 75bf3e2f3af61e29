// What an object is: its type and its settings.
#pragma once

#include <cstdint>
#include <string>
#include <unilog/detail/erased_type.hpp>
#include <unilog/options.hpp>
#include <vector>

#include "libclient/core/os/files.hpp"

namespace unilog::detail {

struct Manifest {
  std::uint64_t id = 0;
  TypeDescription type;
  std::uint64_t log_size = 0;
  std::uint32_t max_clients = 0;
  std::uint32_t mode = 0;
  Durability durability = Durability::memory;
  std::uint64_t retain = 0;
  std::uint64_t max_bytes = 0;  // 0 if there is no limit
};

// The settings that would make such an object again.
Settings settings_in(const Manifest& manifest);

// The version of every format that holds this manifest: its own file, a backup, and a standby's message. It
// is 2 only if there is a limit, so that release 0.1 refuses just the objects that it would let overflow.
inline std::uint32_t format_version(const Manifest& manifest) { return manifest.max_bytes != 0 ? 2 : 1; }

// A manifest's stored bytes depend on that version, so they are not those of `encode`.
std::string manifest_bytes(const Manifest& manifest);
Manifest read_manifest(Reader& in, std::uint32_t version);

void write_manifest_file(File& file, const Manifest& manifest);
Manifest read_manifest_file(std::unique_ptr<File> file, const std::string& path);

// Apart from the manifest, so that programs that know only the earlier methods still open the object.
struct AddedMethods {
  std::uint64_t object_id = 0;
  std::vector<MethodDescription> methods;
};

// Throws Error(invalid_argument) unless an object can have it.
void check_mode(std::uint32_t mode);

// Throws Error(invalid_argument) unless an object of the type can have this limit.
void check_max_bytes(const TypeDescription& type, std::uint64_t max_bytes);

// Throws Error(settings_mismatch), naming both, if the object is less durable or more widely open than asked,
// or if a limit is asked for and it has none.
void check_settings(const std::string& name, const Manifest& has, const Settings& asked);

// "0660"
std::string mode_text(std::uint32_t mode);
const char* durability_name(Durability durability);

}  // namespace unilog::detail
