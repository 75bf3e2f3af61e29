// Finds out how much of a damaged object can be kept, and rebuilds it from that.
#include <fcntl.h>
#include <sys/sendfile.h>
#include <sys/stat.h>
#include <unistd.h>

#include <ctime>
#include <filesystem>
#include <set>

#include "daemon/maintenance/isolation.hpp"
#include "daemon/maintenance/payload_copy.hpp"
#include "daemon/maintenance/replacement.hpp"

namespace unilog::daemon {
namespace {

namespace fs = std::filesystem;

// Most of a pool's file may be holes. It does nothing if there is no such file.
void copy_pool(const std::string& name, const std::string& to, Progress& progress) {
  const Fd from = open_shared(name, false);
  if (!from) return;
  const Fd copy(open(to.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600));
  if (!copy || ftruncate(copy.get(), lseek(from.get(), 0, SEEK_END)) != 0) throw_errno("cannot make " + to);
  for (off_t at = 0; (at = lseek(from.get(), at, SEEK_DATA)) >= 0;) {
    progress.at("keeping the pool");
    const off_t end = lseek(from.get(), at, SEEK_HOLE);
    if (lseek(copy.get(), at, SEEK_SET) < 0 ||
        sendfile(copy.get(), from.get(), &at, static_cast<std::size_t>(end - at)) < 0)
      throw_errno("cannot write " + to);
  }
  if (fsync(copy.get()) != 0) throw_errno("cannot write " + to);
}

// Links what it can, since nothing writes these files again.
std::string keep_original(const JobContext& job) {
  const std::string& name = job.snapshot.name();
  const std::string dir = job.instance.object_dir(name);
  const std::string originals = job.instance.dir() + "/" + kOriginalsName;
  char date[32];
  const std::time_t now = std::time(nullptr);
  std::tm parts{};
  std::strftime(date, sizeof date, "%Y%m%dT%H%M%SZ", gmtime_r(&now, &parts));
  std::string kept = cat(originals, "/", name, "-", date, "-", hex_text(random_number()).substr(0, 4));
  for (const std::string& path : {originals, kept, history_dir(kept)}) {
    if (mkdir(path.c_str(), 0700) != 0 && errno != EEXIST) throw_errno("cannot make the directory " + path);
  }
  const auto give_up = [&](int cause) {
    std::error_code ignored;
    fs::remove_all(kept, ignored);
    throw_errno(cat("nothing was changed, since the original cannot be kept in ", kept), cause);
  };
  const auto keep = [&](const std::string& from, const std::string& to, bool may_link) {
    job.progress.at("keeping ", from);
    std::error_code error;
    if (!fs::is_regular_file(from, error) || (may_link && link(from.c_str(), to.c_str()) == 0)) return;
    if (!fs::copy_file(from, to, error)) give_up(error.value());
    PosixFile(open_file(to, O_RDONLY), to).sync();
  };
  keep(cat(dir, "/", kManifestName), cat(kept, "/", kManifestName), true);
  for (const std::string& file : PosixDirectory(history_dir(dir)).list()) {
    keep(cat(history_dir(dir), "/", file), cat(history_dir(kept), "/", file), true);
  }
  // The table goes with the old object, and a stand-in is of no use without it.
  const auto image = job.snapshot.table_position();
  if (image) {
    try {
      PosixDirectory files(history_dir(kept));
      const auto file = files.open(checkpoint_name(*image), Directory::Open::create);
      job.snapshot.write_table(*file);
      file->sync();
    } catch (const Error& error) {
      give_up(errno_of(error));
    }
  }
  if (const auto pointer = read_pointer(dir); pointer && job.instance.owns(*pointer, dir)) {
    const std::string segment = cat(kSharedMemoryDir, "/", pointer->segment);
    keep(segment, kept + "/log", false);
    if (!image && job.snapshot.manifest().durability == Durability::memory)
      keep(segment + kTableSuffix, kept + "/table", false);
    try {
      copy_pool(pointer->segment + kPoolSuffix, kept + "/pool", job.progress);
    } catch (const Error& error) {
      give_up(errno_of(error));
    }
  }
  for (const std::string& path : {history_dir(kept), kept, originals, job.instance.dir()})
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
    std::optional<LogClosing> closing;
    if (options_.apply) closing.emplace(job_.instance, snapshot_);
    const auto attempt = [&] { return isolation_.run([&] { return rebuild(closing); }); };
    for (;;) {
      try {
        return job_.tell(closing ? closing->run(attempt) : attempt());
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

  void drop_lost(Replica& replica, const std::vector<PayloadFault>& faults) const {
    std::set<PayloadRef> lost;
    for (const PayloadFault& fault : faults) {
      if (!fault.lost) continue;
      lost.insert(fault.payload);
      job_.tell(options_.apply ? "" : "would ", "drop: the message whose value is ",
                payload_name(fault.payload));
    }
    if (!lost.empty())
      carrier_type(replica.type().description)->lose(const_cast<void*>(replica.state()), lost);
  }

  // Returns the last line of the report.
  std::string rebuild(const std::optional<LogClosing>& closing) {
    const std::string& name = snapshot_.name();
    Replica replica = job_.load(base_);
    replay(replica);
    std::vector<PayloadFault> payload_faults = check_payloads(snapshot_, payloads_in(replica));
    for (const PayloadFault& fault : payload_faults) found(fault.text);
    if (!faulty_ && !options_.force) {
      if (replica.undecided()) isolation_.decide(replica);  // as its keeper must be able to
      return cat(name, ": nothing to repair (--apply --force rebuilds it all the same)");
    }
    if (closing) {
      closing->close();
      replay(replica);
      payload_faults = check_payloads(snapshot_, payloads_in(replica));
    }
    const std::uint64_t kept = replica.position();
    while (replica.undecided()) isolation_.decide(replica);

    report(kept);
    drop_lost(replica, payload_faults);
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

void repair(const JobContext& job, const Job& options) { Repair(job, options).run(); }

}  // namespace unilog::daemon
