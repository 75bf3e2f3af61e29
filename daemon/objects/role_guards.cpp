#include "daemon/objects/role_guards.hpp"

#include "libclient/core/attach/attachment.hpp"
#include "libclient/core/os/text.hpp"
#include "libclient/core/storage/role.hpp"

namespace unilog::daemon {
namespace {

using namespace unilog::detail;

// An object that is too damaged to tell can always be removed.
std::uint64_t unshipped(const InstanceDirectory& instance, const std::string& name) try {
  const auto role = read_role(instance.object_dir(name));
  if (!role || role->kind == Role::Kind::follower) return 0;
  const Attachment attachment(instance, name, Attachment::Purpose::inspector);
  const shm::Log& log = attachment.object().log;
  const std::uint64_t shipped = log.header().shipped.load();
  return std::max(log.tail(), shipped) - shipped;
} catch (const std::exception&) {
  return 0;
}

}  // namespace

void check_removable(const InstanceDirectory& instance, const std::string& name) {
  if (const std::uint64_t count = unshipped(instance, name); count > 0) {
    throw Error(Errc::in_use,
                cat("object '", name, "' has ", count, " entries that its stream lacks; see 'unilog stat ",
                    name, "', or add --force"));
  }
}

void check_replaceable(const InstanceDirectory& instance, const std::string& name, const char* what,
                       const char* step) {
  const auto role = read_role(instance.object_dir(name));
  if (!role || role->kind == Role::Kind::fenced) return;
  throw Error(Errc::in_use,
              cat("object '", name, "' is a ", role_name(role->kind), ", and its stream cannot change ", what,
                  "; on the leader run 'unilog detach ", name, "', ", step, " and 'unilog ship ", name,
                  " --force', then on each follower 'unilog follow ", name, " --discard'"));
}

}  // namespace unilog::daemon
