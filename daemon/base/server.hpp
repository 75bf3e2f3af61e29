// The listening side of the control protocol. It never blocks, so no peer can hold up another.
#pragma once

#include <sys/types.h>

#include <functional>
#include <map>

#include "libclient/core/attach/control.hpp"

namespace unilog::daemon {

using namespace unilog::detail;

// Whether a process, which may be paused, has this socket open for connections.
bool someone_listens(const std::string& dir, const std::string& name);

class Server {
 public:
  using Peer = std::uint64_t;

  // An Error that it throws is the reply. A peer that speaks again before it has its reply is dropped.
  using Handler = std::function<void(Peer, const Command&)>;

  // Takes the place of any old socket; the caller holds the lock that makes that safe.
  Server(const std::string& dir, const std::string& name, mode_t mode);

  // Readable when `poll` has something to do.
  int fd() const { return epoll_.get(); }
  void poll(const Handler& handle);

  void reply(Peer peer, std::string body) { send(peer, {0, std::move(body)}); }
  void refuse(Peer peer, const Error& error) {
    send(peer, {static_cast<std::uint32_t>(error.code()), error.what()});
  }

  // The peer's connection, for another process to answer on.
  Fd release(Peer peer);

  bool connected(Peer peer) const { return peers_.contains(peer); }
  bool sending() const { return sending_ > 0; }

 private:
  struct Channel {
    Fd fd;
    std::string input;
    std::string output;
    std::size_t sent = 0;
    bool blocked = false;  // waiting until it can take more
    bool owed = false;     // a reply
  };

  void accept_all();
  void receive(Peer peer, const Handler& handle);
  void send(Peer peer, const Reply& reply);
  void transmit(Peer peer);
  void drop(Peer peer) { release(peer); }

  Fd listener_;
  Fd epoll_;
  std::map<Peer, Channel> peers_;
  Peer last_peer_ = 0;
  std::size_t sending_ = 0;
};

}  // namespace unilog::daemon
