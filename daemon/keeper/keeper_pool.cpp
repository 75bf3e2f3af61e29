#include "daemon/keeper/keeper_pool.hpp"

#include "daemon/base/diagnostics.hpp"
#include "daemon/keeper/keeper_process.hpp"
#include "daemon/objects/lifecycle.hpp"

namespace unilog::daemon {
namespace {

using namespace std::chrono_literals;
using Clock = std::chrono::steady_clock;

void tell(std::vector<KeeperPool::Waiter>& waiters, const Error* error) {
  for (const auto& waiter : std::exchange(waiters, {})) waiter(error);
}

}  // namespace

void KeeperPool::ensure(const std::string& name, Waiter waiter) {
  Child& child = children_[name];
  if (waiter) child.waiters.push_back(std::move(waiter));
  if (child.pid == 0) start(name, child);
  if (child.ready) tell(child.waiters, nullptr);
}

void KeeperPool::start(const std::string& name, Child& child) {
  child.started = Clock::now();
  try {
    child.start("unilogd-keeper", [&](int report) { run_keeper(instance_, name, types_, report); });
  } catch (const Error& error) {
    fail(name, child, error);
  }
}

void KeeperPool::dismiss(const std::string& name) {
  auto node = children_.extract(name);
  if (!node) return;
  end_process(node.mapped().pid);
  const Error gone(Errc::closed, cat("object '", name, "' was removed"));
  tell(node.mapped().waiters, &gone);
}

void KeeperPool::interrupt(const std::string& name) {
  std::vector<Waiter> waiters = std::exchange(children_[name].waiters, {});
  dismiss(name);
  children_[name].waiters = std::move(waiters);
  children_[name].restart.emplace(0s);
}

void KeeperPool::require_no_job(const std::string& name) const {
  if (!has_job(name)) return;
  throw Error(Errc::in_use,
              cat("object '", name, "' is being upgraded, repaired or changed; wait for that to end"));
}

void KeeperPool::run_job(const std::string& name, bool in_place, int keep, const std::function<void()>& job) {
  if (in_place) require_no_job(name);
  const pid_t pid = fork_child("unilogd-job", keep);
  if (pid == 0) {
    job();
    end_child(0);
  }
  if (!in_place) return side_jobs_.push_back(pid);
  Child& child = children_[name];
  end_process(child.pid);  // the job waits for its lock
  child = {{.pid = pid}, std::move(child.waiters)};
  child.job = true;
}

int KeeperPool::add_descriptors(std::vector<pollfd>& descriptors) const {
  int timeout = -1;
  for (const auto& [name, child] : children_) timeout = child.watch(descriptors, timeout);
  return timeout;
}

// Damage and crashes need an operator, and clients are told. Anything else may pass, and clients go on
// meanwhile.
void KeeperPool::fail(const std::string& name, Child& child, const Error& error) {
  const Error told(error.code(), cat("object '", name, "' has failed: ", error.what()));
  diagnose(Level::error, told.what());
  if (error.code() == Errc::damaged || error.code() == Errc::failed) {
    set_status(instance_, name, shm::Status::failed, error.what());
  } else {
    child.backoff = std::clamp<std::chrono::milliseconds>(2 * child.backoff, 100ms, 30s);
    const bool may_pass = error.code() != Errc::type_mismatch && error.code() != Errc::version_mismatch &&
                          error.code() != Errc::not_found;
    if (may_pass) child.restart.emplace(child.backoff);
    set_status(instance_, name, std::nullopt, error.what());
  }
  tell(child.waiters, &told);
}

void KeeperPool::bury(const std::string& name, Child& child, int status) {
  child.ready = false;
  if (std::exchange(child.job, false)) return start(name, child);
  if (Clock::now() - child.started > 10s) child.backoff = {};
  if (const auto error = child.report.empty() ? std::nullopt : error_in(child.report))
    return fail(name, child, *error);
  if (status != 0 && !(WIFSIGNALED(status) && WTERMSIG(status) == SIGKILL)) {
    return fail(name, child, Error(Errc::system, "its keeper " + describe_exit(status)));
  }
  if (status != 0) diagnose(Level::warning, name, ": its keeper was killed; starting another");
  child.restart.emplace(child.started + 20ms - Clock::now());
}

void KeeperPool::tend() {
  std::erase_if(side_jobs_, [](pid_t pid) { return waitpid(pid, nullptr, WNOHANG) == pid; });
  for (auto& [name, child] : children_) {
    const auto status = child.look();
    if (child.report.starts_with(kReady)) {
      child.report.erase(0, 1);
      child.ready = true;
      tell(child.waiters, nullptr);
    }
    if (status) bury(name, child, *status);
    if (child.due()) start(name, child);
  }
}

void KeeperPool::stop_all() {
  tend();
  for (const pid_t pid : side_jobs_) end_process(pid);
  for (auto& [name, child] : children_) {
    if (child.job) {
      end_process(child.pid);
      bury(name, child, 0);
    }
    if (child.restart) start(name, child);  // its log may hold entries that the journal does not
    if (child.pid == 0) continue;
    kill(child.pid, SIGTERM);
    kill(child.pid, SIGCONT);
  }
  const Deadline deadline(60s);
  for (auto& [name, child] : children_) {
    std::optional<int> status;
    while (child.pid != 0 && !(status = child.look())) {
      kill(child.pid, deadline.passed() ? SIGKILL : SIGCONT);
      usleep(2000);
    }
    if (status.value_or(0) == 0) continue;
    if (child.report.starts_with(kReady)) child.report.erase(0, 1);
    diagnose(Level::error, name, ": entries that are not in the journal yet stay in shared memory only: ",
             child.report.empty() ? "its keeper " + describe_exit(*status) : text_in(child.report));
  }
}

}  // namespace unilog::daemon
