// Replays history twice. The second replay runs in a child of the first, so it has another process id, a
// later time, and whatever the first left in static variables and in generators of random numbers. Then a
// replica that was never saved runs beside one that was loaded, since a loss in `load` may show only later.
#include <ctime>
#include <thread>

#include "daemon/maintenance/history_copy.hpp"
#include "daemon/maintenance/isolation.hpp"
#include "daemon/maintenance/job_kinds.hpp"
#include "daemon/maintenance/payload_copy.hpp"
#include "libclient/core/os/hash.hpp"
#include "libclient/core/types/builtin_types.hpp"

namespace unilog::daemon {
namespace {

using namespace std::chrono_literals;
using Clock = std::chrono::steady_clock;

const char* const kAdvice =
    "; take time and randomness from unilog::Context, or declare the method with unilog::decided";

class Verifier {
 public:
  explicit Verifier(const JobContext& job) : job_(job), snapshot_(job.snapshot) {}

  // The number of faults. It tells of each.
  std::size_t run() {
    return decode<std::size_t>(isolated([&] {
      walk();
      const std::time_t first_ended = std::time(nullptr);
      // The built-in types are known not to read a clock.
      while (builtin_type(job_.type.description.name) == nullptr && replayed_ > 0 &&
             std::time(nullptr) == first_ended) {
        std::this_thread::sleep_for(20ms);
      }
      const std::string summary = cat(snapshot_.name(), ": replayed ", replayed_, " of ", snapshot_.end(),
                                      " entries twice; checkpoints compared: ", compared_);
      second_ = true;
      const std::string faults = isolated([&] {
        walk();
        if (faults_ == 0 && builtin_type(job_.type.description.name) == nullptr) walk_beside_loaded();
      });
      if (faults == encode(std::size_t{0})) job_.tell(summary);
      faults_ = decode<std::size_t>(faults);
    }));
  }

 private:
  // What the first replay saw at a position.
  struct Mark {
    std::uint64_t position;
    std::uint64_t state;
    std::uint64_t responses;
  };

  std::string isolated(const std::function<void()>& work) {
    try {
      return isolation_.run([&] {
        work();
        return encode(faults_);
      });
    } catch (const Error& error) {
      if (error.code() != Errc::failed && error.code() != Errc::damaged) throw;
      fault(error.what());
      return encode(faults_);
    }
  }

  void fault(const std::string& text) {
    job_.tell(text);
    ++faults_;
  }

  static std::string entries(std::uint64_t from, std::uint64_t to) {
    return to - from == 1 ? cat("entry ", from) : cat("entries ", from, " to ", to - 1);
  }

  void walk() {
    const std::vector<std::uint64_t> bases = snapshot_.bases();
    responses_ = 0;
    started_ = Clock::now();
    std::optional<Mark> arrived;
    for (std::size_t i = 0; i < bases.size(); ++i) {
      const std::uint64_t to =
          std::min(snapshot_.reach(bases[i]), i + 1 < bases.size() ? bases[i + 1] : UINT64_MAX);
      if (second_ && to == bases[i]) continue;
      Replica replica = job_.load(bases[i]);
      if (!second_ && arrived && arrived->position == bases[i]) {
        ++compared_;
        if (arrived->state != replica.digest()) {
          fault(cat("replaying ", entries(bases[i - 1], bases[i]), " gives another state than ",
                    snapshot_.checkpoint_path(bases[i]),
                    " holds: the type is not deterministic, does not save all of its state, or was changed "
                    "without a new version"));
        }
      }
      marked_ = bases[i];
      job_.replay(replica, to, [&](std::string_view entry) {
        apply(replica, entry);
        second_ ? compare(replica) : mark(replica, replica.position() == to);
      });
      replayed_ += to - bases[i];
      arrived = {to, to > bases[i] && !second_ ? marks_.back().state : 0, 0};
    }
  }

  void walk_beside_loaded() {
    std::uint64_t reached = 0;
    for (const std::uint64_t base : snapshot_.bases()) {
      if (base < reached || snapshot_.reach(base) == base) continue;
      Replica unbroken = job_.load(base);
      reached = snapshot_.reach(base);
      // A round trip of its own shows the fault before any checkpoint has spread it.
      const std::uint64_t halfway = base + (std::min(reached, snapshot_.next_checkpoint(base)) - base) / 2;
      job_.replay(unbroken, halfway, [&](std::string_view entry) { isolation_.apply(unbroken, entry); });
      go_on_beside(unbroken, saved_and_loaded(unbroken), "a state that was saved and loaded");
      while (unbroken.position() < reached) {
        go_on_beside(unbroken, job_.load(unbroken.position()),
                     snapshot_.checkpoint_path(unbroken.position()));
      }
    }
  }

  Replica saved_and_loaded(const Replica& replica) const {
    Writer out;
    replica.save(out);
    Reader in(out.bytes());
    Replica loaded(job_.type);
    loaded.load(in, replica.position());
    return loaded;
  }

  // Up to the next checkpoint.
  void go_on_beside(Replica& unbroken, Replica loaded, const std::string& source) {
    const std::uint64_t from = unbroken.position();
    const auto refuse = [&](const std::string& what) {
      throw Error(
          Errc::failed,
          cat("replicas of type ", job_.type.description.name, " diverge: one that starts from ", source,
              " after ", from, " entries, and one that replays those entries, give different ", what,
              "; its load must restore all that its methods depend on, such as the order of equal items"));
    };
    job_.replay(unbroken, std::min(snapshot_.reach(from), snapshot_.next_checkpoint(from)),
                [&](std::string_view entry) {
                  const std::uint64_t before = responses_;
                  apply(unbroken, entry);
                  const std::uint64_t expected = std::exchange(responses_, before);
                  apply(loaded, entry);
                  if (responses_ != expected)
                    refuse(cat("responses to entry ", loaded.position() - 1, method_text()));
                });
    if (loaded.digest() != unbroken.digest()) refuse(cat("states after entry ", loaded.position() - 1));
  }

  // Of the entry that was last applied.
  std::string method_text() const {
    const auto& methods = job_.type.description.methods;
    return method_ < methods.size() ? cat(" (", methods[method_].name, ")") : "";
  }

  // As if every caller had asked for its response.
  void apply(Replica& replica, std::string_view entry) {
    shm::EntryHeader header = shm::EntryHeader::at(entry.data());
    header.flags |= kRespond;
    entry_.assign(entry);
    std::memcpy(entry_.data(), &header, sizeof header);
    isolation_.apply(replica, entry_);
    responses_ = hash(replica.response(header.slot, replica.position() - 1).value_or(""), responses_);
    method_ = header.method;
  }

  // A digest reads the whole state. So there is one after each entry only as long as that is cheap, and then
  // they take at most half of the time.
  void mark(const Replica& replica, bool last) {
    if (!last && replica.position() - marked_ <= marks_.size() / 16384) return;
    const auto now = Clock::now();
    if (!last && digesting_ > 200ms + (now - started_) / 2) return;
    marks_.push_back({marked_ = replica.position(), replica.digest(), responses_});
    digesting_ += Clock::now() - now;
  }

  void compare(const Replica& replica) {
    const Mark& mark = marks_[next_mark_];
    if (mark.position != replica.position()) return;
    const bool same_state = mark.state == replica.digest();
    if (!same_state || mark.responses != responses_) {
      throw Error(Errc::failed,
                  cat("type ", job_.type.description.name, " is not deterministic: two replays of ",
                      entries(marked_, mark.position), mark.position - marked_ == 1 ? method_text() : "",
                      " give different ", same_state ? "responses" : "states", kAdvice));
    }
    marked_ = mark.position;
    ++next_mark_;
  }

  const JobContext& job_;
  Snapshot& snapshot_;
  Isolation isolation_;
  bool second_ = false;
  std::size_t faults_ = 0;
  std::uint64_t replayed_ = 0;
  std::uint64_t compared_ = 0;

  std::string entry_;
  std::uint8_t method_ = 0;
  std::uint64_t responses_ = 0;  // a hash of all so far
  std::vector<Mark> marks_;
  std::size_t next_mark_ = 0;
  std::uint64_t marked_ = 0;
  Clock::time_point started_;
  Clock::duration digesting_{};
};

// The number of faults. It tells of each.
std::size_t verify_payloads(const JobContext& job) {
  std::vector<PayloadRef> payloads;
  // The replay reports what keeps the last state from being had.
  if (is_whole(job.snapshot)) damage_in([&] { payloads = used_payloads(job.snapshot).at_end; });
  const std::vector<PayloadFault> faults = check_payloads(job.snapshot, payloads);
  job.snapshot.unpin_payloads();
  for (const PayloadFault& fault : faults) job.tell(fault.text);
  if (!payloads.empty()) job.tell(job.snapshot.name(), ": payloads checked: ", payloads.size());
  return faults.size();
}

}  // namespace

void verify(const JobContext& job) {
  const Snapshot& snapshot = job.snapshot;
  const std::string& name = snapshot.name();
  for (const std::string& fault : snapshot.faults()) job.tell(fault);
  std::size_t faults = snapshot.faults().size() + verify_payloads(job);
  faults += Verifier(job).run();
  if (faults == 0) return job.tell(name, ": ok");
  throw Error(Errc::damaged,
              cat("object '", name, "' has ", faults, faults == 1 ? " fault" : " faults",
                  "; a fault of its type must be mended in the type's code, and 'unilog repair ", name,
                  "' says what can be kept of a damaged object"));
}

}  // namespace unilog::daemon
