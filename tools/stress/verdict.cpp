// Judges a round once its clients have gone.
#include <sys/wait.h>

#include <fstream>
#include <unilog/detail/session.hpp>

#include "daemon/base/child_process.hpp"
#include "libclient/core/types/builtin_types.hpp"
#include "shm_layout/allocator.hpp"
#include "tools/check/check.hpp"
#include "tools/monitor/survey.hpp"
#include "tools/stress/round.hpp"

namespace unilog::stress {
namespace {

void corrupt_a_response(const Recording& recording) {
  for (const Lane& lane : recording.lanes()) {
    for (Record& record : lane.records()) {
      if (record.end == 0 || record.response.kind < Atom::integer) continue;
      record.response.number += 1'000'000'000;
      return;
    }
  }
}

// This sees a write that was lost or repeated even where no response shows it.
void check_entry_count(const Round& round) {
  std::uint64_t returned = 0;
  std::uint64_t begun = 0;
  for (const Lane& lane : round.recording.lanes()) {
    for (const Record& record : lane.records()) {
      if (record.writes) ++begun;
      if (record.writes && record.end != 0 && !record.refused) ++returned;
    }
  }
  const auto& methods = builtin_type(round.workload.type)->methods;
  const bool logs_outcomes = std::any_of(methods.begin(), methods.end(),
                                         [](const Type::Method& method) { return method.update != nullptr; });
  const std::uint64_t entries = round.log.tail();
  const bool logs_more = logs_outcomes || round.workload.forgets || round.workload.has_payloads;
  if (entries < returned || (entries > begun && !logs_more)) {
    throw Failure(
        cat("the log has ", entries, " entries, but ", begun, " writes began and ", returned, " returned"));
  }
}

void check_slots_and_chunks(const Round& round) {
  const shm::Log& log = round.log;
  const Deadline deadline(kPatience);
  for (std::uint32_t slot = 0; slot < shm::client_slots(log); ++slot) {
    // The keeper clears away the dead in its own time.
    while (shm::in_use(log.slot(slot).state.load())) {
      if (round.locks.held_by_another(slot) || deadline.passed()) {
        throw Failure(cat("slot ", slot, " has leaked: it is in use, and every client has gone"));
      }
      round.rig.poll(5ms);
    }
    if ((log.announce(slot).load() & shm::Log::kPending) != 0) {
      throw Failure(cat("the entry that slot ", slot, " announced was never placed"));
    }
  }
  for (std::uint32_t chunk = 0; chunk < log.geometry().chunks; ++chunk) {
    const std::uint64_t owner = log.owner(chunk).load();
    if ((owner & shm::kOwned) != 0 && static_cast<std::uint16_t>(owner) != shm::daemon_slot(log)) {
      throw Failure(cat("chunk ", chunk, " has leaked: its owner has gone"));
    }
  }
}

void check_table(const Round& round) {
  for (const Deadline deadline(kPatience);; round.rig.poll(5ms)) {
    const cli::Survey object = cli::survey(round.rig.instance(), round.name);
    const std::uint64_t limit = object.manifest.max_bytes;
    if (!object.table) return;
    if (limit == 0 && object.table->evicted > 0) throw Failure("keys were evicted, though there is no limit");
    if (limit == 0 || object.table->state_bytes <= limit) return;
    if (deadline.passed())
      throw Failure(
          cat("the table stays at ", object.table->state_bytes, " bytes, over its limit of ", limit));
  }
}

}  // namespace

// In a child, so that Ctrl-C is heard, and so that the process which forks the clients stays small.
void check_history(const Round& round, double time_limit) {
  if (round.plan.plant == Plant::response) corrupt_a_response(round.recording);
  constexpr int kWrong = 10;
  constexpr int kTimedOut = 11;
  const int status = round.rig.run("the checker", std::chrono::nanoseconds::max(), [&] {
    const check::Report report =
        check::check(round.workload.type, round.recording.history(round.workload), time_limit);
    if (report.verdict == check::Verdict::kTimedOut) return kTimedOut;
    std::fputs(report.explanation.c_str(), stderr);
    return report.verdict == check::Verdict::kLinearizable ? 0 : kWrong;
  });
  if (status == W_EXITCODE(kWrong, 0)) throw Failure("the history is not linearizable");
  if (status == W_EXITCODE(kTimedOut, 0)) {
    throw NoVerdict("the checker ran out of time; raise --time-limit, or lower --clients");
  }
  if (status != 0) throw NoVerdict("the checker " + daemon::describe_exit(status));
}

void check_segment(const Round& round) {
  std::unique_ptr<Session> leak;
  if (round.plan.plant == Plant::slot) {
    leak = Session::open(round.name, nullptr, {.dir = round.rig.instance().dir(), .access = Access::remote});
  }
  check_entry_count(round);
  check_slots_and_chunks(round);
  check_table(round);
  if (!round.rig.daemon_errors().empty()) throw Failure("the daemon logged an error");
}

void save_history(const Recording& recording, const Workload& workload, const std::string& path) {
  std::ofstream file(path);
  for (const check::Call& call : recording.history(workload)) file << check::to_json_line(call) << '\n';
  if (!file.flush()) throw_errno("cannot write the history to " + path);
}

}  // namespace unilog::stress
