#include "tools/stress/rig.hpp"

#include <fcntl.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <filesystem>
#include <fstream>
#include <sstream>

#include "daemon/base/child_process.hpp"
#include "daemon/objects/lifecycle.hpp"
#include "libclient/core/os/system.hpp"
#include "tools/text/output.hpp"

namespace unilog::stress {
namespace {

namespace fs = std::filesystem;

// Beside this program, where a build puts it, or on the PATH.
std::string find_daemon() {
  std::error_code ignored;
  const fs::path here = fs::read_symlink("/proc/self/exe", ignored).parent_path();
  std::vector<fs::path> places{here, here.parent_path() / "daemon"};
  const char* const variable = std::getenv("PATH");
  std::istringstream path(variable != nullptr ? variable : "");
  for (std::string place; std::getline(path, place, ':');) places.emplace_back(place);
  for (const fs::path& place : places) {
    if (!place.empty() && access((place / "unilogd").c_str(), X_OK) == 0) return place / "unilogd";
  }
  throw Error(Errc::no_daemon, cat("unilogd is neither in ", here.string(), " nor on the PATH; install it"));
}

sigset_t block_signals() {
  std::signal(SIGCHLD, SIG_DFL);
  sigset_t signals;
  sigemptyset(&signals);
  for (const int number : {SIGCHLD, SIGINT, SIGTERM, SIGQUIT, SIGPIPE}) sigaddset(&signals, number);
  if (std::signal(SIGHUP, SIG_IGN) != SIG_IGN) sigaddset(&signals, SIGHUP);  // unless under nohup
  sigprocmask(SIG_BLOCK, &signals, nullptr);
  return signals;
}

std::string make_directory() {
  const char* const variable = std::getenv("TMPDIR");
  const std::string parent = variable != nullptr && *variable != '\0' ? variable : "/tmp";
  std::string dir = parent + "/unilog-stress-XXXXXX";
  if (mkdtemp(dir.data()) == nullptr) throw_errno(cat("cannot make a directory in ", parent, " ($TMPDIR)"));
  return dir;
}

}  // namespace

Rig::Rig() : program_(find_daemon()), signals_(block_signals()), instance_(make_directory()) {
  prctl(PR_SET_CHILD_SUBREAPER, 1);  // a killed daemon's keepers become ours to wait for
}

Rig::~Rig() {
  dismiss_children();
  if (daemon_ != 0) kill(-daemon_, SIGKILL);
  while (daemon_ != 0 && waitpid(-daemon_, nullptr, 0) > 0) {
  }
  try {
    for (const std::string& name : instance_.object_names()) daemon::remove_object(instance_, name);
    if (fs::exists(instance_.objects_dir())) daemon::sweep(instance_);  // a daemon has started
    fs::remove_all(instance_.dir());
  } catch (const std::exception& error) {
    cli::remark(cat("cannot remove ", instance_.dir(), ": ", error.what()));
  }
}

pid_t Rig::spawn(const std::function<int()>& body) {
  std::fflush(nullptr);
  if (const pid_t child = daemon::fork_child("unilog-stress", -1)) return *children_.insert(child).first;
  try {
    _exit(body());
  } catch (const std::exception& error) {
    cli::remark(error.what());
  }
  _exit(1);
}

void Rig::dismiss_children() {
  for (const pid_t child : children_) kill(child, SIGKILL);
  for (const pid_t child : std::exchange(children_, {})) waitpid(child, nullptr, 0);
}

void Rig::start_daemon() {
  daemon_killed_ = false;
  daemon_ = spawn([&] {
    setpgid(0, 0);
    dup2(open_file(log_path(), O_WRONLY | O_CREAT | O_APPEND).get(), STDERR_FILENO);
    sigprocmask(SIG_UNBLOCK, &signals_, nullptr);
    execl(program_.c_str(), "unilogd", "--dir", instance_.dir().c_str(), "--log-level", "error", nullptr);
    throw_errno("cannot run " + program_);
    return 1;
  });
  setpgid(daemon_, daemon_);  // whichever of the two comes first
  children_.erase(daemon_);
}

std::optional<Rig::Event> Rig::poll(std::chrono::nanoseconds limit) {
  if (daemon_ == 0) start_daemon();
  // Signals are looked for first, so that busy children cannot put off an interruption.
  for (const timespec span : {timespec{}, timespec{limit / 1s, (limit % 1s).count()}}) {
    if (const int number = sigtimedwait(&signals_, nullptr, &span); number > 0 && number != SIGCHLD) {
      throw NoVerdict("interrupted");
    }
    Event event{};
    while ((event.pid = waitpid(-1, &event.status, WNOHANG | WUNTRACED)) > 0) {
      const bool ended = !WIFSTOPPED(event.status);
      if (children_.contains(event.pid)) {
        if (ended) children_.erase(event.pid);
        return event;
      }
      if (event.pid != daemon_ || !ended) continue;
      // Its keepers die with it.
      while (waitpid(-daemon_, nullptr, 0) > 0) {
      }
      daemon_ = 0;
      if (!daemon_killed_) throw Failure("the daemon " + daemon::describe_exit(event.status));
      start_daemon();
    }
  }
  return std::nullopt;
}

int Rig::run(const std::string& what, std::chrono::nanoseconds limit, const std::function<int()>& body) {
  const pid_t child = spawn(body);
  for (const Deadline deadline(limit); !deadline.passed();) {
    const auto event = poll(100ms);
    if (event && event->pid == child && !WIFSTOPPED(event->status)) return event->status;
  }
  throw Failure(what + " hangs");
}

bool Rig::signal_daemon(int signal) {
  if (daemon_ == 0 || daemon_killed_) return false;
  daemon_killed_ = signal == SIGKILL;
  return kill(daemon_, signal) == 0;
}

bool Rig::signal_keeper(pid_t keeper, int signal) {
  if (keeper <= 0 || keeper == killed_keeper_ || daemon_killed_ || getpgid(keeper) != daemon_) return false;
  if (signal == SIGKILL) killed_keeper_ = keeper;
  return kill(keeper, signal) == 0;
}

void Rig::resume_daemon_and_keepers() const {
  if (daemon_ != 0) kill(-daemon_, SIGCONT);
}

void Rig::ask(const Command& command) {
  for (const Deadline deadline(kPatience);; poll(2ms)) {
    try {
      if (daemon_ == 0 || daemon_killed_) continue;
      ask_daemon(instance_, {Verb::ping, "", ""}, 1s);
      break;
    } catch (const Error& error) {
      if (error.code() != Errc::no_daemon || deadline.passed()) throw;
    }
  }
  ask_daemon(instance_, command, kPatience);
}

std::string Rig::daemon_errors() const {
  std::ostringstream text;
  text << std::ifstream(log_path()).rdbuf();
  return text.str();
}

}  // namespace unilog::stress
