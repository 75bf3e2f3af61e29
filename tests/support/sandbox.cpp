#include "tests/support/sandbox.hpp"

#include "libclient/core/os/text.hpp"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <csignal>
#include <filesystem>

#include "daemon/objects/lifecycle.hpp"

namespace unilog::test {

const std::string kDaemonPath = UNILOG_BUILD_DIR "/daemon/unilogd";
const std::string kCliPath = UNILOG_BUILD_DIR "/tools/unilog";

Sandbox::Sandbox(std::vector<std::string> daemon_arguments)
    : root_(std::filesystem::temp_directory_path() / "unilog-test-XXXXXX"),
      daemon_arguments_(std::move(daemon_arguments)) {
  expect(mkdtemp(root_.data()) != nullptr && chmod(root_.c_str(), 0755) == 0, "cannot make a directory");
  dir_ = scratch("instance");
  setenv("UNILOG_DIR", dir_.c_str(), 1);
  start_daemon();
}

Sandbox::~Sandbox() {
  try {
    kill_daemon();
    const detail::InstanceDirectory instance(dir_);
    for (const std::string& name : instance.object_names()) daemon::remove_object(instance, name);
    daemon::sweep(instance);
    std::filesystem::remove_all(root_);
  } catch (const std::exception& error) {
    std::fprintf(stderr, "cannot clean up %s: %s\n", root_.c_str(), error.what());
  }
}

void Sandbox::start_daemon(const std::function<void()>& prepare) {
  daemon_.emplace([&] {
    dup2(open(scratch("daemon.log").c_str(), O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0600), STDERR_FILENO);
    if (prepare) prepare();
    std::vector<std::string> command{kDaemonPath, "--dir", dir_};
    command.insert(command.end(), daemon_arguments_.begin(), daemon_arguments_.end());
    exec(command);
  });
  expect(cli({"ping", "--wait", "30"}).status == 0, "the daemon did not start: " + daemon_log());
}

int Sandbox::stop_daemon() {
  kill(daemon_->pid(), SIGTERM);
  return daemon_->wait();
}

void Sandbox::kill_daemon() {
  daemon_.reset();
  const detail::InstanceDirectory instance(dir_);
  for (const std::string& name : instance.object_names()) {
    const detail::Fd lock = detail::open_file(instance.object_dir(name) + "/keeper.lock", O_RDONLY);
    expect(eventually([&] { return !lock || !detail::byte_locked_by_another(lock.get(), 0); }),
           "a keeper lives on");
  }
}

Output Sandbox::cli(std::vector<std::string> arguments, const std::string& input) const {
  arguments.insert(arguments.begin(), {kCliPath, "--dir", dir_});
  return run(arguments, input);
}

std::string Sandbox::ok(const std::vector<std::string>& arguments, const std::string& input) const {
  Output output = cli(arguments, input);
  expect(output.status == 0, "unilog " + arguments[0] + " failed: " + output.err + daemon_log());
  if (output.out.ends_with('\n')) output.out.pop_back();
  return output.out;
}

void Sandbox::create(const std::string& name, const std::string& type, std::vector<std::string> more) const {
  if (std::find(more.begin(), more.end(), "--log-size") == more.end())
    more.insert(more.end(), {"--log-size", "1M"});
  more.insert(more.begin(), {"create", name, "--type", type});
  ok(more);
}

cli::Survey Sandbox::stat(const std::string& name) const {
  return cli::survey(detail::InstanceDirectory(dir_), name);
}

pid_t Sandbox::keeper_pid(const std::string& name) const {
  pid_t pid = 0;
  const auto alive = [&] {
    pid = static_cast<pid_t>(stat(name).keeper_pid.value_or(0));
    return pid > 0 && kill(pid, 0) == 0;
  };
  expect(eventually(alive), "no keeper runs: " + daemon_log());
  return pid;
}

Errc error_of(const std::function<void()>& action) {
  try {
    action();
  } catch (const Error& error) {
    return error.code();
  }
  return {};
}

std::string message_of(Errc code, const std::function<void()>& action) {
  try {
    action();
  } catch (const Error& error) {
    return error.code() == code ? error.what() : detail::cat("(code ", static_cast<int>(error.code()), ")");
  }
  return "(success)";
}

}  // namespace unilog::test
