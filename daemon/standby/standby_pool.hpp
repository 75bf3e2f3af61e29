// Runs a standby process for each object that is shipped or followed, and gives it the operator's orders.
#pragma once

#include "daemon/keeper/keeper_pool.hpp"
#include "daemon/standby/standby_process.hpp"

namespace unilog::daemon {

class StandbyPool {
 public:
  // Gets the error, or null and a sentence that says what was done.
  using Waiter = std::function<void(const Error*, const std::string&)>;

  StandbyPool(StandbySetting setting, KeeperPool& keepers)
      : setting_(std::move(setting)), keepers_(keepers) {}

  // Starts the object's process, if it has a role.
  void ensure(const std::string& name);
  void order(const std::string& name, StandbyOrder order, Waiter waiter);
  // Kills the process. Another starts once no job is in the keeper's place. Throws while an order is under
  // way.
  void interrupt(const std::string& name);
  // Kills the process, and starts no other.
  void dismiss(const std::string& name);

  // For the caller's poll. Returns that timeout in milliseconds, or a shorter one; -1 is none.
  int add_descriptors(std::vector<pollfd>& descriptors, int timeout) const;
  // Reads answers, buries the dead, puts staged copies in place and starts what is due.
  void tend();

  // Gives each leader a moment to ship what it has.
  void stop_all();

 private:
  struct Child : Supervised {
    std::optional<StandbyOrder> order;
    Waiter waiter;
  };

  void start(const std::string& name, Child& child);
  void end(const std::string& name, Child& child) const;
  static void fail(const std::string& name, Child& child, const Error& error);
  static void answer(Child& child, const Error* error, const std::string& sentence = {});
  bool bury(const std::string& name, Child& child, int status);
  void install(const std::string& name, const Child& child);

  const StandbySetting setting_;
  KeeperPool& keepers_;
  std::map<std::string, Child> children_;
};

}  // namespace unilog::daemon
