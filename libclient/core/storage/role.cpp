#include "libclient/core/storage/role.hpp"

#include <unistd.h>

#include "libclient/core/os/posix_files.hpp"
#include "libclient/core/storage/instance_directory.hpp"

namespace unilog::detail {

bool has_role(const std::string& object_dir) {
  return access(PosixDirectory(object_dir).path(kRoleName).c_str(), F_OK) == 0;
}

std::optional<Role> read_role(const std::string& object_dir) {
  PosixDirectory files(object_dir);
  auto file = files.open(kRoleName, Directory::Open::read);
  if (!file) return std::nullopt;
  return read_record<Role>(std::move(file), kRoleFile, files.path(kRoleName));
}

const char* role_name(Role::Kind kind) {
  return kind == Role::Kind::leader ? "leader" : kind == Role::Kind::follower ? "follower" : "fenced";
}

}  // namespace unilog::detail
