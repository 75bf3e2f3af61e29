// Answers the commands on a keeper's socket: for handles with no replica, and for `unilog checkpoint`.
#pragma once

#include <vector>

#include "daemon/base/server.hpp"
#include "daemon/keeper/keeper.hpp"

namespace unilog::daemon {

class KeeperService {
 public:
  KeeperService(const std::string& object_dir, const Manifest& manifest, const ObjectLog& object,
                Keeper& keeper);

  // Takes new commands, and answers those that can be. Returns whether there were new ones.
  bool serve();

  // Whether a peer waits for something that will not ring the doorbell.
  bool waiting() const { return !jobs_.empty() || server_.sending(); }

 private:
  struct Job {
    Server::Peer peer;
    Command command;
    std::optional<std::string> answer;
    std::uint64_t needs = 0;   // entries on which the answer rests
    std::uint64_t ticket = 0;  // of a request for a checkpoint
  };

  bool advance(Job& job);
  std::optional<std::string> look_up(Job& job);

  const ObjectLog& object_;
  Keeper& keeper_;
  Server server_;
  std::string id_;
  std::vector<Job> jobs_;
};

}  // namespace unilog::daemon
