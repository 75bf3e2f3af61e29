#include "tests/support/process.hpp"

#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <csignal>
#include <cstdio>
#include <fstream>
#include <sstream>
#include <thread>

#include "libclient/core/os/system.hpp"

namespace unilog::test {
namespace {

int status_of(int wait_status) {
  return WIFSIGNALED(wait_status) ? 128 + WTERMSIG(wait_status) : WEXITSTATUS(wait_status);
}

std::string path_of(const detail::Fd& fd) { return "/proc/self/fd/" + std::to_string(fd.get()); }

}  // namespace

bool eventually(const std::function<bool()>& condition, std::chrono::milliseconds limit) {
  for (const detail::Deadline deadline(limit); !condition(); std::this_thread::sleep_for(2ms)) {
    if (deadline.passed()) return false;
  }
  return true;
}

Child::Child(const std::function<void()>& body) {
  std::fflush(nullptr);
  pid_ = fork();
  if (pid_ < 0) detail::throw_errno("cannot fork");
  if (pid_ > 0) return;
  prctl(PR_SET_PDEATHSIG, SIGKILL);
  for (const int number : {SIGTERM, SIGINT, SIGSEGV, SIGABRT}) std::signal(number, SIG_DFL);  // doctest's
  try {
    body();
  } catch (const std::exception& error) {
    std::fprintf(stderr, "child %d: %s\n", getpid(), error.what());
    _exit(1);
  }
  _exit(0);
}

Child::Child(Child&& other) noexcept : pid_(std::exchange(other.pid_, 0)), status_(other.status_) {}

Child& Child::operator=(Child&& other) noexcept {
  std::swap(pid_, other.pid_);
  std::swap(status_, other.status_);
  return *this;
}

Child::~Child() { kill(); }

int Child::wait() {
  int status = 0;
  if (status_ < 0 && pid_ > 0 && TEMP_FAILURE_RETRY(waitpid(pid_, &status, 0)) == pid_)
    status_ = status_of(status);
  return status_;
}

bool Child::running() {
  int status = 0;
  if (status_ < 0 && waitpid(pid_, &status, WNOHANG) == pid_) status_ = status_of(status);
  return status_ < 0;
}

void Child::kill() {
  if (pid_ > 0 && status_ < 0) ::kill(pid_, SIGKILL);
  wait();
}

void Child::pause() {
  int status = 0;
  if (status_ >= 0) return;
  ::kill(pid_, SIGSTOP);
  if (waitpid(pid_, &status, WUNTRACED) == pid_ && !WIFSTOPPED(status)) status_ = status_of(status);
}

void Child::resume() const {
  if (status_ < 0) ::kill(pid_, SIGCONT);
}

void expect(bool condition, const std::string& what) {
  if (!condition) throw std::runtime_error(what);
}

void exec(const std::vector<std::string>& command) {
  std::vector<char*> arguments;
  arguments.reserve(command.size() + 1);
  for (const std::string& word : command) arguments.push_back(const_cast<char*>(word.c_str()));
  arguments.push_back(nullptr);
  execvp(arguments[0], arguments.data());
  std::perror(arguments[0]);
  _exit(127);
}

Output run(const std::vector<std::string>& command, const std::string& input) {
  detail::Fd streams[3];
  for (detail::Fd& stream : streams) stream = detail::Fd(memfd_create("stream", MFD_CLOEXEC));
  write_file(path_of(streams[0]), input);
  Child child([&] {
    for (int i = 0; i < 3; ++i) dup2(streams[i].get(), i);
    exec(command);
  });
  const int status = child.wait();
  return {status, read_file(path_of(streams[1])), read_file(path_of(streams[2]))};
}

std::string read_file(const std::string& path) {
  std::ostringstream content;
  content << std::ifstream(path, std::ios::binary).rdbuf();
  return content.str();
}

void write_file(const std::string& path, const std::string& content) {
  std::ofstream file(path, std::ios::binary);
  expect(static_cast<bool>(file << content << std::flush), "cannot write " + path);
}

std::uint64_t seed() {
  static const std::uint64_t chosen = [] {
    const char* const given = std::getenv("UNILOG_SEED");
    const std::uint64_t number = given != nullptr ? std::stoull(given) : detail::random_number() >> 32;
    std::printf("UNILOG_SEED=%s\n", std::to_string(number).c_str());
    return number;
  }();
  return chosen;
}

}  // namespace unilog::test
