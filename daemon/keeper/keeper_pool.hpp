// Runs one keeper process for each object, and starts another when one ends.
#pragma once

#include <map>

#include "daemon/base/loaded_types.hpp"
#include "daemon/base/supervised.hpp"
#include "libclient/core/storage/instance_directory.hpp"

namespace unilog::daemon {

using namespace unilog::detail;

class KeeperPool {
 public:
  // Gets null once the keeper is ready, or the reason why it cannot be.
  using Waiter = std::function<void(const Error*)>;

  KeeperPool(const InstanceDirectory& instance, const LoadedTypes& types)
      : instance_(instance), types_(types) {}

  // Starts the object's keeper unless it is running; one that has failed gets another try.
  void ensure(const std::string& name, Waiter waiter = {});
  // Kills the keeper, and starts no other.
  void dismiss(const std::string& name);
  // Kills the keeper. The next `ensure` or `tend` starts another, for which the waiters go on waiting.
  void interrupt(const std::string& name);

  // Runs `job` in a child that keeps the descriptor `keep`. With `in_place`, it takes the keeper's place, and
  // a keeper follows when it ends.
  void run_job(const std::string& name, bool in_place, int keep, const std::function<void()>& job);
  // Throws while a job is in the keeper's place.
  void require_no_job(const std::string& name) const;
  bool has_job(const std::string& name) const { return children_.contains(name) && children_.at(name).job; }

  // For the caller's poll. Returns its timeout in milliseconds, or -1.
  int add_descriptors(std::vector<pollfd>& descriptors) const;
  // Reads reports, buries the dead and starts what is due.
  void tend();

  // Lets each keeper commit what it has.
  void stop_all();

 private:
  struct Child : Supervised {
    std::vector<Waiter> waiters;
    bool ready = false;
    bool job = false;
    std::chrono::steady_clock::time_point started;
    std::chrono::milliseconds backoff{0};
  };

  void start(const std::string& name, Child& child);
  void bury(const std::string& name, Child& child, int status);
  void fail(const std::string& name, Child& child, const Error& error);

  const InstanceDirectory& instance_;
  const LoadedTypes& types_;
  std::map<std::string, Child> children_;
  std::vector<pid_t> side_jobs_;
};

}  // namespace unilog::daemon
