#include "daemon/keeper/keeper_signals.hpp"

#include <unistd.h>

#include <atomic>
#include <charconv>
#include <csignal>

#include "daemon/base/child_report.hpp"

namespace unilog::daemon {
namespace {

std::atomic<bool> stopping;
std::atomic<shm::Header*> ringing;
int report_fd = -1;
const Replica* watched = nullptr;

void on_wake(int number) {
  const int saved = errno;
  if (number != SIGCHLD) stopping = true;
  if (shm::Header* header = ringing) header->doorbell.ring();
  errno = saved;
}

void on_crash(int number, siginfo_t* info, void* /*context*/) {
  const bool own_fault = info->si_code > 0 || info->si_pid == getpid();
  if (own_fault && watched->applying()) {
    char text[200];
    char* end = std::ranges::copy(report_head(Errc::failed), text).out;
    const auto add = [&](std::string_view part) { end += part.copy(end, part.size()); };
    add("the code of its type crashed on entry ");
    end = std::to_chars(end, end + 20, watched->position()).ptr;
    add("; see it with 'unilog dump', and mend the plugin or drop the entry with 'unilog repair'");
    write_report(report_fd, {text, end});
  }
  raise(number);  // the handler has been reset
}

}  // namespace

void handle_keeper_signals(int report, const Replica& replica) {
  report_fd = report;
  watched = &replica;

  static char spare_stack[128 * 1024];  // endless recursion is a crash too
  const stack_t stack{spare_stack, 0, sizeof spare_stack};
  sigaltstack(&stack, nullptr);
  struct sigaction action {};
  action.sa_sigaction = on_crash;
  action.sa_flags = static_cast<int>(SA_SIGINFO | SA_ONSTACK | SA_RESETHAND);
  for (const int number : {SIGSEGV, SIGBUS, SIGFPE, SIGILL, SIGABRT, SIGTRAP})
    sigaction(number, &action, nullptr);

  action = {};
  action.sa_handler = on_wake;
  action.sa_flags = SA_RESTART | SA_NOCLDSTOP;
  for (const int number : {SIGTERM, SIGINT, SIGCHLD}) sigaction(number, &action, nullptr);
  sigset_t blocked;
  sigemptyset(&blocked);
  sigaddset(&blocked, SIGHUP);  // the supervisor decides
  sigprocmask(SIG_SETMASK, &blocked, nullptr);
}

void ring_on_signals(shm::Header* header) { ringing = header; }

bool stop_requested() { return stopping; }

}  // namespace unilog::daemon
