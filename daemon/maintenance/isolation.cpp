#include "daemon/maintenance/isolation.hpp"

#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include <csignal>

#include "daemon/base/child_process.hpp"
#include "daemon/base/child_report.hpp"
#include "libclient/core/os/text.hpp"

namespace unilog::daemon {
namespace {

std::string report_of(const std::function<std::string()>& work) {
  try {
    return report_of_result(work());
  } catch (const std::exception& error) {
    return report_of_error(error);
  }
}

// Running out of memory, an operator's signal or a closed output says nothing about the object.
bool ended_from_outside(int status) {
  const int number = WIFSIGNALED(status) ? WTERMSIG(status) : 0;
  return number == SIGKILL || number == SIGTERM || number == SIGINT || number == SIGHUP ||
         number == SIGQUIT || number == SIGXCPU || number == SIGPIPE;
}

}  // namespace

Isolation::Isolation() {
  void* const page =
      mmap(nullptr, sizeof(std::uint64_t), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
  if (page == MAP_FAILED) throw_errno("cannot map a page");
  applying_ = {static_cast<std::uint64_t*>(page), [](std::uint64_t* word) { munmap(word, sizeof *word); }};
}

std::string Isolation::run(const std::function<std::string()>& work) {
  ReportPipe pipe;
  const pid_t child = fork_helper();
  if (child == 0) {
    const rlimit no_core{};
    setrlimit(RLIMIT_CORE, &no_core);
    write_report(pipe.writing.get(), report_of(work));
    end_child(0);
  }
  int status = 0;
  TEMP_FAILURE_RETRY(waitpid(child, &status, 0));
  bool ended = false;
  const std::string report = read_report(pipe.reading.get(), ended);
  const std::uint64_t after = *applying_;
  *applying_ = 0;
  if (report.empty()) {
    const std::string ending = "the process at work " + describe_exit(status);
    if (ended_from_outside(status)) throw Error(Errc::system, ending);
    if (after == 0) throw Error(Errc::failed, ending);
    throw BadEntry(after - 1, true,
                   cat("the code of the type crashes on entry ", after - 1, ": it ", describe_exit(status)));
  }
  const auto error = error_in(report);
  if (!error) return text_in(report);
  if (after == 0 || error->code() != Errc::damaged) throw SystemError(*error);
  throw BadEntry(after - 1, false, cat("entry ", after - 1, " cannot be applied: ", error->what()));
}

void Isolation::apply(Replica& replica, std::string_view entry) {
  // An outcome only sets off the entries that wait for it.
  const bool outcome = shm::EntryHeader::at(entry.data()).method == kOutcome && replica.undecided();
  *applying_ = 1 + (outcome ? *replica.undecided() : replica.position());
  replica.apply({entry, 1});
  *applying_ = 0;
}

void Isolation::decide(Replica& replica) {
  Request outcome;
  *applying_ = 1 + *replica.undecided();
  replica.propose_outcome(outcome, UINT32_MAX);
  apply(replica, outcome.from_slot(0));
}

}  // namespace unilog::daemon
