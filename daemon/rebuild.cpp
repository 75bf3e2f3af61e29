// Upgrade and repair. Each replays the object, closes its log, replays the rest, and puts a new object in its
// place with one rename. If it dies before that, the next keeper finds a closed log and carries the old
// object over to a new segment.
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <ctime>
#include <filesystem>
#include <set>

#include "daemon/isolation.hpp"
#include "daemon/job_kinds.hpp"
#include "daemon/storage.hpp"

namespace unilog::daemon {
namespace {

namespace fs = std::filesystem;

// Opens the log again unless the object has been replaced.
class Closing {
 public:
  explicit Closing(const JobContext& job) : job_(job) {
    if (!job.snapshot.segment().empty()) {
      const shm::Log& log = attachment_.emplace(job.instance, name(), Attachment::Role::daemon).object().log;
      status_ = log.header().status.load();
      notice_ = log.notice();
      return;
    }
    // Its users cannot be told, so there must be none.
    if (!exclude_users(users_, job.instance.object_dir(name()))) {
      throw Error(Errc::in_use, cat("processes still use the lost or damaged segment of '", name(),
                                    "', and a new one would be a second log; end them first"));
    }
  }

  // For the child. No entry is acknowledged beyond what the snapshot holds after this.
  void close() const {
    if (!attachment_) return;
    const Attachment own(job_.instance, name(), Attachment::Role::daemon);
    set_status(own.object().log, shm::Status::moved, "");
    job_.snapshot.follow(own.object().log);
  }

  // Runs `work` in isolation.
  std::string run(Isolation& isolation, const std::function<std::string()>& work) const {
    try {
      return isolation.run(work);
    } catch (const Error&) {
      if (attachment_ && job_.instance.manifest(name()).id == job_.snapshot.manifest().id) {
        set_status(attachment_->object().log, status_, notice_);
      }
      throw;
    }
  }

 private:
  const std::string& name() const { return job_.snapshot.name(); }

  const JobContext& job_;
  std::optional<Attachment> attachment_;
  shm::Status status_{};
  std::string notice_;
  FileLock users_;
};

// With a new id, so that no handle goes on with its replica.
void replace(const JobContext& job, const Replica& replica) {
  Manifest manifest = job.snapshot.manifest();
  manifest.id = random_number();
  manifest.type = replica.type().description;
  job.progress.during("writing the new checkpoint",
                      [&] { create_object(job.instance, job.snapshot.name(), manifest, &replica, true); });
}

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

// Links what it can, since nothing writes these files again.
std::string keep_original(const JobContext& job) {
  const std::string& name = job.snapshot.name();
  const std::string dir = job.instance.object_dir(name);
  const std::string originals = job.instance.dir() + "/originals";
  char date[32];
  const std::time_t now = std::time(nullptr);
  std::tm parts{};
  std::strftime(date, sizeof date, "%Y%m%dT%H%M%SZ", gmtime_r(&now, &parts));
  std::string kept = cat(originals, "/", name, "-", date, "-", hex_text(random_number()).substr(0, 4));
  for (const std::string& path : {originals, kept, kept + "/history"}) {
    if (mkdir(path.c_str(), 0700) != 0 && errno != EEXIST) throw_errno("cannot make the directory " + path);
  }
  const auto keep = [&](const std::string& from, const std::string& to, bool may_link) {
    job.progress.at("keeping ", from);
    std::error_code error;
    if (!fs::is_regular_file(from, error) || (may_link && link(from.c_str(), to.c_str()) == 0)) return;
    if (!fs::copy_file(from, to, error)) {
      const int cause = error.value();
      fs::remove_all(kept, error);
      throw_errno(cat("nothing was changed, since the original cannot be kept in ", kept), cause);
    }
    PosixFile(open_file(to, O_RDONLY), to).sync();
  };
  keep(cat(dir, "/", kManifestName), cat(kept, "/", kManifestName), true);
  for (const std::string& file : PosixDirectory(dir + "/history").list()) {
    keep(cat(dir, "/history/", file), cat(kept, "/history/", file), true);
  }
  if (const auto pointer = read_pointer(dir); pointer && job.instance.owns(*pointer, dir)) {
    keep(cat(kSharedMemoryDir, "/", pointer->segment), kept + "/log", false);
  }
  for (const std::string& path : {kept + "/history", kept, originals, job.instance.dir()})
    PosixDirectory(path).sync();
  return kept;
}

class Repair {
 public:
  Repair(const JobContext& job, const Job& options)
      : job_(job), snapshot_(job.snapshot), options_(options), bases_(snapshot_.bases()) {}

  // Each try that fails teaches what to leave out of the next.
  void run() {
    for (const std::string& fault : snapshot_.faults()) found(fault);
    choose_base();
    std::optional<Closing> closing;
    if (options_.apply) closing.emplace(job_);
    const auto attempt = [&] { return rebuild(closing); };
    for (;;) {
      try {
        return job_.tell(closing ? closing->run(isolation_, attempt) : isolation_.run(attempt));
      } catch (const BadEntry& bad) {
        found(bad.what());
        if (bad.position < base_) {
          give_up_base();
        } else if (!bad.poison || !voided_.insert(bad.position).second) {
          limit_ = bad.position;
        }
      }
    }
  }

 private:
  void found(const std::string& fault) {
    job_.tell(fault);
    faulty_ = true;
  }

  // The one that leads furthest, and of those the newest.
  void choose_base() {
    base_ = *std::max_element(bases_.rbegin(), bases_.rend(),
                              [&](auto a, auto b) { return snapshot_.reach(a) < snapshot_.reach(b); });
    if (base_ == 0) return;
    try {
      isolation_.run([&] { return cat(job_.load(base_).position()); });
    } catch (const Error& error) {
      if (error.code() != Errc::damaged) throw;
      found(error.what());
      give_up_base();
    }
  }

  void give_up_base() {
    std::erase(bases_, base_);
    choose_base();
  }

  void replay(Replica& replica) {
    Request nothing;
    nothing.begin(kTick, false);
    nothing.finish(false);
    job_.replay(replica, std::min(limit_, snapshot_.reach(replica.position())), [&](std::string_view entry) {
      isolation_.apply(replica, voided_.contains(replica.position()) ? nothing.from_slot(0) : entry);
    });
  }

  void report(std::uint64_t kept) const {
    const char* const would = options_.apply ? "" : "would ";
    const bool maybe_more = snapshot_.segment().empty() || snapshot_.end_in_doubt();
    job_.tell(would, "keep: the state after the first ", kept, " entries");
    for (const std::uint64_t position : voided_) {
      if (position < kept) job_.tell(would, "drop: the effect of entry ", position);
    }
    if (kept < snapshot_.end()) {
      job_.tell(would, "drop: entries ", kept, " to ", snapshot_.end() - 1,
                maybe_more ? ", and any later ones" : "");
      if (!options_.apply && snapshot_.keeper_runs()) {
        job_.tell(
            "but its keeper still runs, and --apply has it save those that it holds; do not stop the daemon");
      }
    } else if (maybe_more) {
      job_.tell(would, "drop: any entries from ", kept, " on; none can be read");
    } else if (voided_.empty()) {
      job_.tell(would, "drop: no entry");
    }
  }

  // Returns the last line of the report.
  std::string rebuild(const std::optional<Closing>& closing) {
    const std::string& name = snapshot_.name();
    Replica replica = job_.load(base_);
    replay(replica);
    if (!faulty_ && !options_.force) {
      if (replica.undecided()) isolation_.decide(replica);  // as its keeper must be able to
      return cat(name, ": nothing to repair (--apply --force rebuilds it all the same)");
    }
    if (closing) {
      closing->close();
      replay(replica);
    }
    const std::uint64_t kept = replica.position();
    while (replica.undecided()) isolation_.decide(replica);

    report(kept);
    if (!closing) {
      throw Error(Errc::damaged, cat("nothing was changed; 'unilog repair ", name, " --apply",
                                     faulty_ ? "" : " --force", "' does this, and keeps the original"));
    }
    const std::string original = keep_original(job_);
    replace(job_, replica);
    return cat(name, ": repaired; the original is in ", original);
  }

  const JobContext& job_;
  Snapshot& snapshot_;
  const Job& options_;
  Isolation isolation_;
  bool faulty_ = false;
  std::vector<std::uint64_t> bases_;
  std::uint64_t base_ = 0;
  std::uint64_t limit_ = UINT64_MAX;
  std::set<std::uint64_t> voided_;
};

}  // namespace

std::vector<const Type*> upgrade_path(const Type& from, const Type& to) {
  std::vector<const Type*> path;
  for (const Type* type = &to; type->description != from.description; type = type->previous) {
    if (type->previous == nullptr) {
      throw Error(Errc::type_mismatch, cat("no upgrade leads from version ", from.description.version, " of ",
                                           from.description.name, " to version ", to.description.version,
                                           "; give the newer class a 'static New upgrade(Old old)'"));
    }
    path.insert(path.begin(), type);
  }
  return path;
}

void repair(const JobContext& job, const Job& options) { Repair(job, options).run(); }

void upgrade(const JobContext& job, const Type& target) {
  Snapshot& snapshot = job.snapshot;
  const std::string& name = snapshot.name();
  const std::vector<const Type*> path = upgrade_path(job.type, target);
  if (path.empty()) return;
  // The old state must be read by the code that will convert it, which may be another plugin's.
  const JobContext old{job.instance, *path.front()->previous, snapshot, job.progress, job.voice};
  Isolation isolation;
  const auto replay_all = [&](Replica& replica) {
    old.replay(replica, snapshot.reach(replica.position()),
               [&](std::string_view entry) { isolation.apply(replica, entry); });
    if (!snapshot.faults().empty())
      throw Error(Errc::damaged, cat(snapshot.faults().front(), "; see 'unilog repair ", name, "' first"));
    if (replica.position() < snapshot.end())
      throw Error(Errc::damaged, cat("entry ", replica.position(), " cannot be read"));
  };
  const Closing closing(job);
  try {
    job.tell(closing.run(isolation, [&] {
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
    }));
  } catch (const Error& error) {
    if (job.instance.manifest(name).id != snapshot.manifest().id) throw;
    throw Error(error.code(), cat("object '", name, "' stays as it was: ", error.what()));
  }
}

}  // namespace unilog::daemon
