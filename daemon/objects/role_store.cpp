#include "daemon/objects/role_store.hpp"

#include <fcntl.h>
#include <unistd.h>

#include "daemon/objects/lifecycle.hpp"
#include "daemon/objects/lineage.hpp"
#include "libclient/core/os/text.hpp"
#include "shm_layout/storage_error.hpp"

namespace unilog::daemon {
namespace {

constexpr std::uint64_t kRoleByte = 1;  // of keeper.lock, whose first byte is the keeper's

bool writable(const std::optional<Role>& role) { return !role || role->kind == Role::Kind::leader; }

void announce(const shm::Log& log, shm::Status old, const std::optional<Role>& role) {
  shm::Header& header = log.header();
  std::string notice;
  if (role && role->kind == Role::Kind::follower) {
    notice = cat("it follows the leader ", role->lineage.leader, "; write there, or promote this copy");
  } else if (role && role->kind == Role::Kind::fenced) {
    notice = role->problem;
    header.shipped.store(role->shared);
  }
  if (log.notice() != notice) log.set_notice(notice);  // which wipes out a storage error
  header.status.cas(old, writable(role) ? shm::Status::live : shm::Status::read_only);
  for (shm::Event* event : {&header.shipment, &header.room, &header.doorbell}) event->ring();
}

}  // namespace

RoleStore::RoleStore(std::string object_dir)
    : dir_(std::move(object_dir)), lock_(open_file(keeper_lock_path(dir_), O_RDWR | O_CREAT)) {
  for (const Deadline deadline(std::chrono::seconds{10}); !try_lock_byte(lock_.get(), kRoleByte, true);
       usleep(1000)) {
    if (deadline.passed())
      throw Error(Errc::system, "a paused process of unilogd holds the lock on its role");
  }
}

void RoleStore::write(const std::optional<Role>& role, const Manifest& manifest) const {
  PosixDirectory files(dir_, history_mode(manifest));
  if (role) {
    const std::string draft = kRoleName + ".new";
    write_record(*files.open(draft, Directory::Open::create), kRoleFile, *role);
    files.rename(draft, kRoleName);
  } else {
    files.remove(kRoleName);
  }
  files.sync();
}

void RoleStore::show(const shm::Log& log) const {
  const auto role = read();
  const shm::Status old = log.header().status.load();
  // A live log's notice is the keeper's.
  if (old == shm::Status::read_only || (old == shm::Status::live && !writable(role)))
    announce(log, old, role);
}

void RoleStore::revive(const shm::Log& log) const {
  if (const shm::Status old = log.header().status.load(); old <= shm::Status::failed) {
    announce(log, old, read());
    shm::show_storage_error(log, "");
  }
}

void RoleStore::adopt(const shm::Log& log, const Manifest& manifest) const {
  if (auto role = read(); role && role->kind == Role::Kind::leader) {
    add_term(role->lineage, {random_number(), log.tail()});
    write(role, manifest);
  }
  show(log);
}

std::optional<Role> role_of_replacement(const std::string& object_dir) {
  if (!has_role(object_dir)) return std::nullopt;
  Role role{.kind = Role::Kind::fenced};
  try {
    role.lineage = read_role(object_dir).value_or(Role{}).lineage;
  } catch (const Error&) {
    // Then it has heard of no leader.
  }
  role.lineage.terms.clear();
  role.problem = replacement_problem(object_dir.substr(object_dir.rfind('/') + 1));
  return role;
}

std::string replacement_problem(const std::string& name) {
  return cat("a rebuilt copy does not match its stream, and so is fenced; 'unilog ship ", name,
             " --force' makes it the leader, and 'unilog follow ", name, " --discard' a follower");
}

}  // namespace unilog::daemon
