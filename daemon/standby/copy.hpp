// This host's copy of an object, as its standby process sees it: one segment, and the role.
#pragma once

#include "daemon/standby/message.hpp"
#include "libclient/core/attach/attachment.hpp"

namespace unilog::daemon {

class Copy {
 public:
  // Throws NoSegment or Moved while the keeper is making a segment.
  Copy(const InstanceDirectory& instance, const std::string& name);

  const ObjectLog& object() const { return attachment_.object(); }
  const Manifest& manifest() const { return attachment_.manifest(); }
  const std::string& segment_name() const { return attachment_.segment_name(); }
  shm::Locks& locks() { return attachment_.locks(); }
  std::uint64_t tail() const { return object().log.tail(); }

  const std::optional<Role>& role() const { return role_; }
  bool is(Role::Kind kind) const { return role_ && role_->kind == kind; }
  // Stores the role, and tells the clients. Throws Moved if the object has another segment by now.
  void set_role(std::optional<Role> role);
  void set_problem(const std::string& problem);

  // For a log that has parted from the stream's: it takes no more entries, and keeps those that it has.
  void fence(const Summary& stream);

 private:
  const std::string dir_;
  Attachment attachment_;
  std::optional<Role> role_;
};

}  // namespace unilog::daemon
