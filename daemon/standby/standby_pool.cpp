#include "daemon/standby/standby_pool.hpp"

#include "daemon/base/diagnostics.hpp"
#include "daemon/objects/lifecycle.hpp"
#include "daemon/standby/connect_watchdog.hpp"
#include "daemon/standby/staging.hpp"

namespace unilog::daemon {
namespace {

using namespace std::chrono_literals;

constexpr std::chrono::milliseconds kPause = 250ms;
constexpr std::chrono::seconds kLastShipment{5};

}  // namespace

void StandbyPool::ensure(const std::string& name) {
  if (has_role(setting_.instance.object_dir(name)) && !children_.contains(name)) start(name, children_[name]);
}

void StandbyPool::order(const std::string& name, StandbyOrder order, Waiter waiter) {
  setting_.instance.object_dir(name);
  if (order.kind != StandbyOrder::Kind::detach) require_nats();
  keepers_.require_no_job(name);
  interrupt(name);
  Child& child = children_[name];
  child.order = order;
  child.waiter = std::move(waiter);
  start(name, child);
}

void StandbyPool::interrupt(const std::string& name) {
  const auto found = children_.find(name);
  if (found == children_.end()) return;
  if (found->second.order) {
    throw Error(Errc::in_use,
                cat("an earlier command for '", name, "' is under way; try again when it has ended"));
  }
  end(name, found->second);
  found->second.restart.emplace(0s);
}

void StandbyPool::start(const std::string& name, Child& child) {
  // A job that fails gives the log the status that it found, so the role must not change under it.
  child.restart.emplace(kPause);
  if (keepers_.has_job(name)) return;
  try {
    child.start("unilogd-standby", [&](int report) { run_standby(setting_, name, child.order, report); });
  } catch (const Error& error) {
    fail(name, child, error);
  }
}

void StandbyPool::fail(const std::string& name, Child& child, const Error& error) {
  diagnose(Level::warning, name, ": ", error.what());
  child.restart.emplace(kPause);
  answer(child, &error);
}

void StandbyPool::end(const std::string& name, Child& child) const {
  end_process(std::exchange(child.pid, 0));
  discard_staged(setting_.instance, staging_dir(setting_.instance, name));
}

void StandbyPool::dismiss(const std::string& name) {
  auto node = children_.extract(name);
  if (!node) return;
  end(name, node.mapped());
  const Error gone(Errc::closed, cat("object '", name, "' was removed"));
  answer(node.mapped(), &gone);
}

void StandbyPool::answer(Child& child, const Error* error, const std::string& sentence) {
  child.order.reset();
  if (const Waiter waiter = std::exchange(child.waiter, {})) waiter(error, sentence);
}

int StandbyPool::add_descriptors(std::vector<pollfd>& descriptors, int timeout) const {
  for (const auto& [name, child] : children_) timeout = child.watch(descriptors, timeout);
  return timeout;
}

void StandbyPool::install(const std::string& name, const Child& child) {
  const InstanceDirectory& instance = setting_.instance;
  const std::string dir = instance.object_dir(name);
  const bool exists = access(dir.c_str(), F_OK) == 0;
  const bool rejoins = child.order && child.order->kind == StandbyOrder::Kind::follow;
  const bool discards = rejoins && child.order->force;
  if (exists && !discards) {
    const auto role = read_role(dir);
    if (!role || (role->kind != Role::Kind::follower && !rejoins)) {
      throw Error(Errc::exists,
                  cat("another object '", name, "' was made on this host meanwhile; 'unilog follow ", name,
                      " --discard' replaces it"));
    }
  }
  if (exists) keepers_.interrupt(name);
  put_in_place(instance, name, staging_dir(instance, name), exists);
  keepers_.ensure(name);
}

// Returns whether another is needed.
bool StandbyPool::bury(const std::string& name, Child& child, int status) {
  child.restart.emplace(0s);
  const int wish = WIFEXITED(status) ? WEXITSTATUS(status) : -1;
  try {
    if (wish == kCopyStaged) {
      install(name, child);
    } else if (wish == kStuckConnecting) {
      throw Error(
          Errc::system,
          cat("cannot connect to NATS: the attempt was stuck for ", ConnectWatchdog::kLongestStall.count(),
              " s; check the name service, and the servers and files in the --nats options of unilogd"));
    } else if (wish != kNothingToDo) {
      throw Error(Errc::system, "its standby process " + describe_exit(status));
    }
  } catch (const Error& error) {
    fail(name, child, error);
  }
  end(name, child);
  return wish != kNothingToDo;
}

void StandbyPool::tend() {
  for (auto next = children_.begin(); next != children_.end();) {
    auto& [name, child] = *next;
    const auto status = child.look();
    // An answer is one write, and so arrives whole.
    if (const std::string report = std::exchange(child.report, {}); !report.empty()) {
      const auto error = error_in(report);
      answer(child, error ? &*error : nullptr, text_in(report));
    }
    if (status && !bury(name, child, *status)) {
      next = children_.erase(next);
      continue;
    }
    if (child.due()) start(name, child);
    ++next;
  }
}

void StandbyPool::stop_all() {
  for (auto& [name, child] : children_) {
    // An object that is between two processes may have entries left to ship too.
    if (child.pid == 0 || child.look()) {
      child.order.reset();
      start(name, child);
    }
    if (child.pid != 0) kill(child.pid, SIGTERM);
  }
  const Deadline deadline(kLastShipment);
  for (auto& [name, child] : children_) {
    while (child.pid != 0 && !child.look() && !deadline.passed()) usleep(2000);
    end(name, child);
  }
}

}  // namespace unilog::daemon
