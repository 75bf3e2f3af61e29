#include "libclient/core/storage/instance_directory.hpp"

#include <pwd.h>
#include <sys/stat.h>
#include <unistd.h>

#include <bit>
#include <cstdlib>
#include <filesystem>

#include "libclient/core/os/posix_files.hpp"
#include "libclient/core/os/text.hpp"
#include "libclient/core/types/type_growth.hpp"

namespace unilog::detail {
namespace {

constexpr std::size_t kLongestName = 128;

std::string variable(const char* name) {
  const char* const value = secure_getenv(name);
  return value != nullptr ? value : "";
}

std::string default_dir() {
  if (std::string dir = variable("UNILOG_DIR"); !dir.empty()) return dir;
  if (const std::string state = variable("XDG_STATE_HOME"); !state.empty()) return state + "/unilog";
  std::string home = variable("HOME");
  passwd entry{};
  passwd* found = nullptr;
  char buffer[4096];
  if (home.empty() && getpwuid_r(geteuid(), &entry, buffer, sizeof buffer, &found) == 0 && found != nullptr) {
    home = entry.pw_dir;
  }
  if (home.empty()) throw Error(Errc::invalid_argument, "this user has no home directory; set UNILOG_DIR");
  return home + "/.local/state/unilog";
}

bool allowed(std::string_view name) {
  if (tether_byte(name)) return true;
  const auto allowed_character = [](char c) {
    return (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z') || (c >= '0' && c <= '9') ||
           std::string_view("_-.:@+").find(c) != std::string_view::npos;
  };
  return !name.empty() && name.size() <= kLongestName && name[0] != '.' && name[0] != '-' &&
         std::all_of(name.begin(), name.end(), allowed_character);
}

}  // namespace

std::optional<std::uint64_t> tether_byte(std::string_view name) {
  constexpr std::string_view kPrefix = "tmp~";
  constexpr std::string_view kHexDigits = "0123456789abcdef";
  if (!name.starts_with(kPrefix) || name.size() != kPrefix.size() + 15) return std::nullopt;
  std::uint64_t byte = 0;
  for (const char digit : name.substr(kPrefix.size())) {
    const std::size_t value = kHexDigits.find(digit);
    if (value == std::string_view::npos) return std::nullopt;
    byte = 16 * byte + value;
  }
  return byte;
}

// Absolute, so that the program may change its working directory.
InstanceDirectory::InstanceDirectory(const std::string& dir) {
  std::error_code error;
  const std::string given = dir.empty() ? default_dir() : dir;
  dir_ = std::filesystem::absolute(given, error);
  if (error) throw_errno("cannot find the directory " + given, error.value());
}

std::string InstanceDirectory::object_dir(std::string_view name) const {
  if (!allowed(name)) {
    throw Error(Errc::invalid_argument,
                cat(quote(name), " cannot name an object; use 1 to ", kLongestName,
                    " ASCII letters, digits and _-.:@+, and do not start with a dot or a dash"));
  }
  return cat(objects_dir(), "/", name);
}

std::vector<std::string> InstanceDirectory::object_names() const {
  std::vector<std::string> names = PosixDirectory(objects_dir()).list();
  std::erase_if(names, [](const std::string& name) { return !allowed(name); });
  return names;
}

Manifest InstanceDirectory::manifest(std::string_view name) const {
  Manifest manifest = first_manifest(name);
  PosixDirectory files(object_dir(name));
  auto file = files.open(kMethodsName, Directory::Open::read);
  if (!file) return manifest;
  try {
    const auto added = read_record<AddedMethods>(std::move(file), kMethodsFile, files.path(kMethodsName));
    std::vector<MethodDescription>& methods = manifest.type.methods;
    if (added.object_id == manifest.id && methods.size() + added.methods.size() <= kMostMethods)
      methods.insert(methods.end(), added.methods.begin(), added.methods.end());
  } catch (const Error& error) {
    // The next keeper writes it again. Until then those methods are refused.
    if (error.code() != Errc::damaged) throw;
  }
  return manifest;
}

Manifest InstanceDirectory::first_manifest(std::string_view name) const {
  PosixDirectory files(object_dir(name));
  auto file = files.open(kManifestName, Directory::Open::read);
  if (!file) {
    throw Error(Errc::not_found, cat("there is no object '", name, "' in ", dir_,
                                     "; make it with 'unilog create ", name, " --type TYPE'"));
  }
  try {
    return read_manifest_file(std::move(file), files.path(kManifestName));
  } catch (const Error& error) {
    if (error.code() != Errc::damaged) throw;
    throw Error(Errc::damaged, cat(error.what(), "; restore the object from a backup"));
  }
}

SegmentPointer InstanceDirectory::point_to(const std::string& segment, const std::string& object_dir) const {
  struct stat status {};
  if (stat(object_dir.c_str(), &status) != 0) throw_errno("cannot examine " + object_dir);
  std::error_code ignored;
  // A snapshot of the file system has the same inode on another device.
  return {segment, boot_id(), status.st_ino ^ std::rotl<std::uint64_t>(status.st_dev, 32),
          std::filesystem::canonical(dir_, ignored)};
}

// A container sees the same inode at another path, and some file systems give the same path another inode.
bool InstanceDirectory::owns(const SegmentPointer& pointer, const std::string& object_dir) const {
  const SegmentPointer here = point_to(pointer.segment, object_dir);
  return pointer.inode == here.inode || pointer.instance == here.instance;
}

}  // namespace unilog::detail
