#include "libclient/core/attach/attach.hpp"

#include <fcntl.h>

#include <thread>

#include "libclient/core/os/text.hpp"
#include "libclient/core/types/builtin_types.hpp"

namespace unilog::detail {
namespace {

using namespace std::chrono_literals;

// Even a caller that never waits for room in the log gives the daemon this long to make its object.
constexpr std::chrono::nanoseconds kLeastPatience = 5s;

// With no daemon to answer, that is a command which replaces an object by itself. False if this user cannot
// tell.
bool instance_is_locked(const InstanceDirectory& instance) {
  const Fd lock(open(instance.lock_path().c_str(), O_RDONLY | O_CLOEXEC));
  return lock && byte_locked_by_another(lock.get(), 0);
}

}  // namespace

std::optional<Creation> creation_for(const Type* type, const Options& options) {
  if (type == nullptr || !options.create || options.access == Access::read_only) return std::nullopt;
  return Creation{type->description.name, as_first_released(type->description), options.settings};
}

std::unique_ptr<Attachment> attach(const InstanceDirectory& instance, const std::string& name,
                                   Attachment::Purpose purpose, const TypeDescription* type,
                                   const std::optional<Creation>& creation,
                                   std::chrono::nanoseconds timeout) {
  const Deadline deadline(std::max(timeout, kLeastPatience));
  bool was_locked = true;  // the command may end between the two looks
  for (bool again = false;; again = true) {
    std::string lack;
    bool moving = false;
    try {
      return std::make_unique<Attachment>(instance, name, purpose, type);
    } catch (const Moved&) {
      if (deadline.passed()) throw;
      lack = cat("object '", name, "' is between two segments");
      moving = true;
    } catch (const NoSegment&) {
      if (deadline.passed()) throw;
      lack = cat("object '", name, "' has lost its segment in shared memory");
      moving = true;  // perhaps: it looks the same if it was replaced just now
    } catch (const Error& error) {
      if (error.code() != Errc::not_found || !creation || deadline.passed()) throw;
      lack = cat("object '", name, "' does not exist");
    }
    if (again) std::this_thread::sleep_for(10ms);
    try {
      ask_daemon(instance, {Verb::open, name, encode(creation)}, deadline.left());
    } catch (const Error& error) {
      if (error.code() != Errc::no_daemon) throw;
      if (moving && !deadline.passed()) {
        const bool locked = instance_is_locked(instance);
        if (std::exchange(was_locked, locked) || locked) continue;
      }
      throw Error(Errc::no_daemon, cat(lack, ", and ", error.what()));
    }
  }
}

std::string KeeperConnection::ask(Verb verb, std::string body, std::chrono::nanoseconds timeout) {
  const Deadline deadline(std::max<std::chrono::nanoseconds>(timeout, 1s));
  // The id keeps a successor under the same name from answering.
  const Command command{verb, hex_text(object_.history.object_id), std::move(body)};
  for (;; std::this_thread::sleep_for(10ms)) {
    object_.check_readable();
    try {
      if (!connection_ || !connection_->intact())
        connection_.emplace(instance_.object_dir(object_.name), kKeeperSocket);
      // The keeper sleeps on its doorbell, not on its sockets.
      connection_->send(command, deadline, [&] { object_.log.header().doorbell.ring(); });
      return connection_->receive(deadline);
    } catch (const Error& error) {
      connection_.reset();
      if (error.code() != Errc::no_daemon || deadline.passed()) throw;
    } catch (...) {
      connection_.reset();  // or the next command would get this one's reply
      throw;
    }
  }
}

}  // namespace unilog::detail
