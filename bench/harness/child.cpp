#include "bench/harness/child.hpp"

#include <fcntl.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <cstdio>
#include <cstdlib>
#include <thread>

#include "bench/harness/system.hpp"

namespace bench {
namespace {

constexpr Seconds kPoll{0.001};
constexpr Seconds kPatience{120};

[[noreturn]] void execute(const Command& command, const std::string& log) {
  const int output = open(log.c_str(), O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600);
  if (output < 0) throw_errno("cannot write " + log);
  dup2(output, STDOUT_FILENO);
  dup2(output, STDERR_FILENO);
  std::vector<char*> words;
  for (const std::string& word : command) words.push_back(const_cast<char*>(word.c_str()));
  words.push_back(nullptr);
  execvp(words[0], words.data());
  throw_errno("cannot run " + command[0] + " (scripts/bench installs and builds what is needed)");
}

}  // namespace

Child::Child(const std::function<void()>& body, int end_signal) : pid_{fork()}, end_signal_{end_signal} {
  if (pid_ < 0) throw_errno("cannot fork");
  setpgid(pid_, pid_);  // On both sides, since either may run first.
  if (pid_ > 0) return;
  prctl(PR_SET_PDEATHSIG, end_signal);
  std::signal(SIGTERM, SIG_DFL);
  std::signal(SIGTTOU, SIG_IGN);
  try {
    body();
  } catch (const std::exception& error) {
    std::fprintf(stderr, "unilog-bench: %s\n", error.what());
    _exit(1);
  }
  std::exit(0);  // With static destructors, where a client library may sign off.
}

Child::~Child() {
  if (running()) kill(pid_, end_signal_);
  for (const auto start = Clock::now(); running(); std::this_thread::sleep_for(kPoll)) {
    if (Clock::now() - start > kPatience) kill(-pid_, SIGKILL);
  }
}

bool Child::running() {
  int status = 0;
  if (!status_ && waitpid(pid_, &status, WNOHANG) != 0) status_ = status;
  return !status_;
}

void Child::join() {
  while (running()) nap(kPoll);
  if (WIFSIGNALED(*status_)) {
    throw std::runtime_error{"a child process died of signal " + std::to_string(WTERMSIG(*status_))};
  }
  if (*status_ != 0) throw std::runtime_error{"a child process failed"};
}

std::string run_command(const Command& command) {
  const Scratch scratch{kTmpfs};
  const std::string log = scratch.file("output");
  Child child{[&] { execute(command, log); }};
  for (const auto start = Clock::now(); child.running(); std::this_thread::sleep_for(kPoll)) {
    if (Clock::now() - start > kPatience) throw std::runtime_error{command[0] + " hangs: " + read_file(log)};
  }
  try {
    child.join();
  } catch (const std::runtime_error&) {
    throw std::runtime_error{command[0] + " failed: " + read_file(log)};
  }
  return read_file(log);
}

Server::Server(const Command& command, const std::string& log, const std::function<bool()>& ready)
    : child_{[&] { execute(command, log); }, SIGTERM} {
  for (const auto start = Clock::now(); !ready(); nap(kPoll)) {
    if (!child_.running() || Clock::now() - start > kPatience) {
      throw std::runtime_error{command[0] + " did not start:\n" + read_file(log)};
    }
  }
}

}  // namespace bench
