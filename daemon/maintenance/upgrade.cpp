// Converts an object's state to a newer version of its type.
#include "daemon/maintenance/isolation.hpp"
#include "daemon/maintenance/replacement.hpp"
#include "libclient/core/types/type_growth.hpp"

namespace unilog::daemon {
namespace {

// By way of a checkpoint's encoding, which also shows that the new version can load what it saves.
Replica upgraded(Replica old, const std::vector<const Type*>& path) {
  Writer checkpoint;
  checkpoint.write(old.now());
  checkpoint.length(0);  // responses
  checkpoint.length(0);  // waiting entries
  std::unique_ptr<void, void (*)(void*)> state(nullptr, nullptr);
  for (const Type* next : path) {
    try {
      state = {next->upgrade(state ? state.get() : const_cast<void*>(old.state())), next->destroy};
    } catch (const std::exception& error) {
      throw Error(Errc::rejected,
                  cat("the upgrade to version ", next->description.version, " threw: ", error.what()));
    }
  }
  path.back()->save(state.get(), checkpoint);
  state.reset();
  const std::uint64_t position = old.position();
  old = Replica(*path.back());
  Reader in(checkpoint.bytes());
  old.load(in, position);
  return old;
}

}  // namespace

std::vector<const Type*> upgrade_path(const Type& from, const Type& to) {
  std::vector<const Type*> path;
  for (const Type* type = &to; !extends(type->description, from.description); type = type->previous) {
    if (type->previous == nullptr) {
      throw Error(Errc::type_mismatch, cat("no upgrade leads from version ", from.description.version, " of ",
                                           from.description.name, " to version ", to.description.version,
                                           "; give the newer class a 'static New upgrade(Old old)'"));
    }
    path.insert(path.begin(), type);
  }
  return path;
}

void upgrade(const JobContext& job, const Type& target) {
  Snapshot& snapshot = job.snapshot;
  const std::string& name = snapshot.name();
  const std::vector<const Type*> path = upgrade_path(job.type, target);
  if (path.empty()) return;
  // The old state must be read by the code that will convert it, which may be another plugin's.
  const JobContext old{job.instance, *path.front()->previous, snapshot, job.progress, job.listener};
  Isolation isolation;
  const auto replay_all = [&](Replica& replica) {
    old.replay(replica, snapshot.reach(replica.position()),
               [&](std::string_view entry) { isolation.apply(replica, entry); });
    if (!snapshot.faults().empty())
      throw Error(Errc::damaged, cat(snapshot.faults().front(), "; see 'unilog repair ", name, "' first"));
    if (replica.position() < snapshot.end())
      throw Error(Errc::damaged, cat("entry ", replica.position(), " cannot be read"));
  };
  const LogClosing closing(job.instance, snapshot);
  const auto convert = [&] {
    Replica replica = old.load(snapshot.bases().back());
    replay_all(replica);
    closing.close();
    replay_all(replica);
    while (replica.undecided()) isolation.decide(replica);
    const std::uint64_t position = replica.position();
    job.progress.during("converting the state", [&] { replica = upgraded(std::move(replica), path); });
    replace(job, replica);
    return cat(name, ": upgraded from version ", job.type.description.version, " of ",
               target.description.name, " to version ", target.description.version, " after ", position,
               " entries");
  };
  try {
    job.tell(closing.run([&] { return isolation.run(convert); }));
  } catch (const Error& error) {
    if (job.instance.manifest(name).id != snapshot.manifest().id) throw;
    throw Error(error.code(), cat("object '", name, "' stays as it was: ", error.what()));
  }
}

}  // namespace unilog::daemon
