#include "daemon/maintenance/jobs.hpp"

#include <poll.h>
#include <unistd.h>

#include <csignal>

#include "daemon/maintenance/job_kinds.hpp"
#include "daemon/objects/lifecycle.hpp"
#include "daemon/objects/role_guards.hpp"
#include "daemon/objects/temporaries.hpp"
#include "libclient/core/attach/control.hpp"

namespace unilog::daemon {
namespace {

using namespace std::chrono_literals;

// False if the peer has gone, or has stopped reading.
bool send_reply(int connection, const Reply& reply) {
  const std::string message = frame(reply);
  for (std::string_view rest = message; !rest.empty();) {
    const ssize_t sent = send(connection, rest.data(), rest.size(), MSG_NOSIGNAL);
    pollfd room{connection, POLLOUT, 0};
    if (sent < 0 && (errno != EAGAIN || poll(&room, 1, 10'000) <= 0)) {
      shutdown(connection, SHUT_RDWR);
      return false;
    }
    if (sent > 0) rest.remove_prefix(static_cast<std::size_t>(sent));
  }
  return true;
}

}  // namespace

void Job::save(Writer& out) const {
  out.write(std::tie(kind, apply, force));
  if (kind == Kind::set) out.write(change);
}

void Job::load(Reader& in) {
  std::tie(kind, apply, force) = in.read<std::tuple<Kind, bool, bool>>();
  if (kind == Kind::set) change = in.read<SettingsChange>();
}

Replica JobContext::load(std::uint64_t base) const {
  Replica replica(type);
  try {
    if (const auto checkpoint = snapshot.open_checkpoint(base)) load_checkpoint(*checkpoint, replica);
  } catch (const Error& error) {
    throw Error(error.code(), cat(snapshot.checkpoint_path(base), " cannot be loaded: ", error.what()));
  }
  return replica;
}

void JobContext::replay(const Replica& replica, std::uint64_t to,
                        const std::function<void(std::string_view)>& apply) const {
  while (replica.position() < to) {
    progress.at("replaying entry ", replica.position(), " of ", snapshot.end());
    for (shm::Run run = snapshot.read(replica.position(), to); run.count > 0;)
      apply(take_entries(run, 1).bytes);
  }
}

bool needs_doing(const InstanceDirectory& instance, const LoadedTypes& types, const std::string& name,
                 const Job& job, const JobListener& listener) {
  if (job.kind > Job::Kind::set) throw Error(Errc::invalid_argument, "the daemon does not know this job");
  if (job.replaces()) refuse_if_temporary(name, "changed or rebuilt");
  if (job.kind == Job::Kind::set) {
    const Manifest old = instance.manifest(name);
    Manifest next = changed(old, job.change);
    next.id = old.id;
    if (encode(next) == encode(old)) {
      listener(JobMessage::result, cat(name, " already has ", settings_text(old)));
      return false;
    }
    check_replaceable(instance, name, "its settings", "'unilog set'");
    return true;
  }
  const Type& type = types.for_object(instance.manifest(name).type);
  const TypeDescription& description = type.description;
  if (job.kind != Job::Kind::upgrade) return true;
  if (!upgrade_path(type, types.newest(description.name)).empty()) {
    check_replaceable(instance, name, "its version", "the upgrade");
    return true;
  }
  listener(JobMessage::result, cat(name, " has version ", description.version, " of ", description.name,
                                   ", the newest that is loaded"));
  return false;
}

void run_job(const InstanceDirectory& instance, const LoadedTypes& types, const std::string& name,
             const Job& job, const JobListener& listener) {
  FileLock lock;
  if (job.replaces()) {
    lock_or_throw(lock, keeper_lock_path(instance.object_dir(name)), 10s,
                  "a keeper of this object is still running");
  }
  Progress progress([&](const std::string& text) { listener(JobMessage::progress, text); });
  Snapshot snapshot(instance, name, progress);
  if (job.kind == Job::Kind::set)
    return listener(JobMessage::result, change_settings(instance, snapshot, job.change, progress));
  snapshot.copy_table();
  const JobContext context{instance, types.for_object(snapshot.manifest().type), snapshot, progress,
                           listener};
  if (job.kind == Job::Kind::verify) return verify(context);
  if (job.kind == Job::Kind::upgrade) return upgrade(context, types.newest(context.type.description.name));
  repair(context, job);
}

void serve_job(const InstanceDirectory& instance, const LoadedTypes& types, const std::string& name,
               const Job& job, int connection) {
  sigset_t none;
  sigemptyset(&none);
  sigprocmask(SIG_SETMASK, &none, nullptr);
  const JobListener listener = [&](JobMessage what, const std::string& text) {
    if (!send_reply(connection, {0, encode_message(what, text)}) && !job.replaces())
      throw Error(Errc::closed, "nobody listens");
  };
  try {
    run_job(instance, types, name, job, listener);
    listener(JobMessage::done, "");
  } catch (const Error& error) {
    send_reply(connection, {static_cast<std::uint32_t>(error.code()), error.what()});
  } catch (const std::exception& error) {
    send_reply(connection, {static_cast<std::uint32_t>(Errc::system), error.what()});
  }
}

}  // namespace unilog::daemon
