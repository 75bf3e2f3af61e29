// Attaches to an object, and turns to the daemon only if the object or its segment is missing.
#pragma once

#include "libclient/core/attach/attachment.hpp"
#include "libclient/core/attach/control.hpp"

namespace unilog::detail {

// Empty unless a handle with these options makes its object where that is missing.
std::optional<Creation> creation_for(const Type* type, const Options& options);

// With `creation`, a missing object is made.
std::unique_ptr<Attachment> attach(const InstanceDirectory& instance, const std::string& name,
                                   Attachment::Purpose purpose, const TypeDescription* type,
                                   const std::optional<Creation>& creation, std::chrono::nanoseconds timeout);

// Runs `work`, and whenever the object moves to a new segment under it, `follow` and then `work` again. It
// turns what the protocol throws into errors for the user.
template <class Work, class Follow>
auto across_moves(const std::string& name, Work work, Follow follow) {
  for (;;) {
    try {
      return work();
    } catch (const Moved&) {
      follow();
    } catch (const UnknownMethod& error) {
      throw error.as_mismatch(name);
    } catch (const shm::Damaged& error) {
      throw damaged_segment(name, error);
    }
  }
}

// A connection to an object's keeper that outlasts the keeper: what it asks may be asked twice.
class KeeperConnection {
 public:
  KeeperConnection(const InstanceDirectory& instance, const ObjectLog& object)
      : instance_(instance), object_(object) {}

  // Waits for a keeper up to the timeout. Throws Error(no_daemon).
  std::string ask(Verb verb, std::string body, std::chrono::nanoseconds timeout);

 private:
  const InstanceDirectory& instance_;
  const ObjectLog& object_;
  std::optional<Connection> connection_;
};

}  // namespace unilog::detail
