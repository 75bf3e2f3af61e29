#include "daemon/standby/copy.hpp"

#include "daemon/base/diagnostics.hpp"
#include "daemon/objects/role_store.hpp"

namespace unilog::daemon {

Copy::Copy(const InstanceDirectory& instance, const std::string& name)
    : dir_(instance.object_dir(name)), attachment_(instance, name, Attachment::Purpose::daemon) {
  const RoleStore store(dir_);
  role_ = store.read();
  object().check_readable();
  store.show(object().log);  // the last process may have died between the file and the segment
}

void Copy::set_role(std::optional<Role> role) {
  const RoleStore store(dir_);
  if (attachment_.unlinked()) throw Moved(object().name);
  object().check_readable();
  store.write(role, manifest());
  role_ = std::move(role);
  store.show(object().log);
}

void Copy::set_problem(const std::string& problem) {
  if (!role_ || is(Role::Kind::fenced) || role_->problem == problem) return;
  if (problem.empty()) diagnose(Level::info, object().name, ": in touch with its stream again");
  Role role = *role_;
  role.problem = problem;
  set_role(role);
}

void Copy::fence(const Summary& stream) {
  const std::string& name = object().name;
  Role role = *role_;
  const bool own = is(Role::Kind::leader) && continues(role.lineage, stream.lineage, 0);
  role.kind = Role::Kind::fenced;
  role.shared = shared_entries(role.lineage, tail(), stream.lineage, stream.end).value_or(0);
  role.lineage.number = stream.lineage.number;
  role.lineage.leader = stream.lineage.leader;
  role.problem =
      own ? cat("its stream holds entries from ", role.shared, " on that this host lacks")
          : cat("it is fenced, as ", stream.lineage.leader, " is the leader from entry ", role.shared, " on");
  role.problem += cat("; 'unilog follow ", name, "' rejoins");
  set_role(role);
  diagnose(Level::warning, name, ": ", role.problem);
}

}  // namespace unilog::daemon
