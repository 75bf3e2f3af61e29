#include "libclient/core/storage/manifest.hpp"

#include <cstdio>

#include "libclient/core/os/text.hpp"
#include "libclient/core/storage/blocks.hpp"
#include "libclient/core/types/carrier_type.hpp"

namespace unilog::detail {
namespace {

constexpr std::uint64_t kSmallestLimit = 4 << 10;

auto fields_of_version_1(auto& manifest) {
  return std::tie(manifest.id, manifest.type, manifest.log_size, manifest.max_clients, manifest.mode,
                  manifest.durability, manifest.retain);
}

}  // namespace

Settings settings_in(const Manifest& manifest) {
  return {manifest.log_size, manifest.max_clients,
          manifest.mode,     manifest.durability,
          manifest.retain,   manifest.max_bytes != 0 ? std::optional{manifest.max_bytes} : std::nullopt};
}

std::string manifest_bytes(const Manifest& manifest) {
  std::string bytes = encode(fields_of_version_1(manifest));
  if (format_version(manifest) >= 2) bytes += encode(manifest.max_bytes);
  return bytes;
}

Manifest read_manifest(Reader& in, std::uint32_t version) {
  Manifest manifest;
  std::apply([&](auto&... field) { ((field = in.read<std::remove_reference_t<decltype(field)>>()), ...); },
             fields_of_version_1(manifest));
  if (version >= 2) manifest.max_bytes = in.read<std::uint64_t>();
  return manifest;
}

void write_manifest_file(File& file, const Manifest& manifest) {
  StreamWriter stream(file, kManifestFile.in_version(format_version(manifest)), 0, 0);
  stream.out().raw(manifest_bytes(manifest));
  stream.finish();
  file.sync();
}

Manifest read_manifest_file(std::unique_ptr<File> file, const std::string& path) {
  StreamReader stream(std::move(file), kManifestFile, path);
  Manifest manifest = read_manifest(stream.in(), stream.header().version);
  stream.in().expect_end();
  return manifest;
}

void check_max_bytes(const TypeDescription& type, std::uint64_t max_bytes) {
  if (type.name != "kv" && carrier_type(type) == nullptr) {
    throw Error(Errc::invalid_argument,
                cat("only a kv, a queue or a workqueue can have a byte limit, and this is a ", type.name,
                    "; leave out max-bytes"));
  }
  if (max_bytes < kSmallestLimit) {
    throw Error(Errc::invalid_argument, cat("a byte limit must be at least ", size_text(kSmallestLimit),
                                            ", and max-bytes is ", max_bytes));
  }
}

void check_mode(std::uint32_t mode) {
  if ((mode & ~0666U) == 0 && (mode & 0600) == 0600) return;
  throw Error(Errc::invalid_argument,
              cat("a mode has only read and write bits, and both for the owner, as in 0600, 0640 or 0660; ",
                  mode_text(mode), " in octal is no such mode"));
}

void check_settings(const std::string& name, const Manifest& has, const Settings& asked) {
  const auto refuse = [&](const char* option, const std::string& own, const std::string& wanted) {
    throw Error(Errc::settings_mismatch, cat("object '", name, "' has ", option, " ", own, ", and ", wanted,
                                             " was asked for; change it with 'unilog set ", name, " --",
                                             option, " ", wanted, "', or open it without asking"));
  };
  if (asked.durability > has.durability)
    refuse("durability", durability_name(has.durability), durability_name(asked.durability));
  if (asked.max_bytes) {
    check_max_bytes(has.type, *asked.max_bytes);
    constexpr std::uint64_t kMega = 1 << 20;
    const std::uint64_t bytes = *asked.max_bytes;  // `size_text` would round it
    if (has.max_bytes == 0)
      refuse("max-bytes", "none", bytes % kMega == 0 ? cat(bytes / kMega, "M") : cat(bytes));
  }
  if (!asked.mode || (has.mode & ~*asked.mode) == 0) return;
  check_mode(*asked.mode);
  refuse("mode", mode_text(has.mode), mode_text(*asked.mode));
}

std::string mode_text(std::uint32_t mode) {
  char digits[16];
  std::snprintf(digits, sizeof digits, "%04o", mode);
  return digits;
}

const char* durability_name(Durability durability) {
  return durability == Durability::memory ? "memory" : durability == Durability::async ? "async" : "sync";
}

}  // namespace unilog::detail
