#include "daemon/base/server.hpp"

#include <sys/epoll.h>
#include <sys/stat.h>
#include <unistd.h>

namespace unilog::daemon {
namespace {

constexpr Server::Peer kListener = 0;

bool watch(int epoll, int operation, int fd, std::uint32_t events, Server::Peer peer) {
  epoll_event event{events, {.u64 = peer}};
  return epoll_ctl(epoll, operation, fd, &event) == 0;
}

}  // namespace

bool someone_listens(const std::string& dir, const std::string& name) {
  const Fd probe(socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0));
  if (!probe) throw_errno("cannot make a socket");
  const SocketAddress address(dir, name);
  return connect(probe.get(), address.get(), SocketAddress::kSize) == 0 || errno == EAGAIN;
}

Server::Server(const std::string& dir, const std::string& name, mode_t mode)
    : listener_(socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0)),
      epoll_(epoll_create1(EPOLL_CLOEXEC)) {
  const SocketAddress address(dir, name);
  const std::string path = dir + "/" + name;
  unlink(path.c_str());
  // The mode is set before anyone can connect. The listener is edge-triggered so that running out of
  // descriptors does not make it spin.
  if (!listener_ || !epoll_ || bind(listener_.get(), address.get(), SocketAddress::kSize) != 0 ||
      chmod(path.c_str(), mode) != 0 || listen(listener_.get(), SOMAXCONN) != 0 ||
      !watch(fd(), EPOLL_CTL_ADD, listener_.get(), EPOLLIN | EPOLLET, kListener)) {
    throw_errno("cannot listen on " + path);
  }
}

void Server::accept_all() {
  while (Fd peer{accept4(listener_.get(), nullptr, nullptr, SOCK_CLOEXEC | SOCK_NONBLOCK)}) {
    if (watch(fd(), EPOLL_CTL_ADD, peer.get(), EPOLLIN, ++last_peer_))
      peers_[last_peer_].fd = std::move(peer);
  }
}

void Server::poll(const Handler& handle) {
  // A new peer has usually sent its command already, so there is a second look after accepting.
  for (bool again = true; again;) {
    epoll_event events[128];
    const int count = epoll_wait(fd(), events, std::size(events), 0);
    again = false;
    for (int i = 0; i < count; ++i) {
      const Peer peer = events[i].data.u64;
      if (peer == kListener) {
        accept_all();
        again = count == 1;
        continue;
      }
      if ((events[i].events & EPOLLOUT) != 0 && connected(peer)) transmit(peer);
      if ((events[i].events & ~EPOLLOUT) != 0 && connected(peer)) receive(peer, handle);
    }
  }
}

void Server::receive(Peer peer, const Handler& handle) {
  Channel& channel = peers_.at(peer);
  char buffer[64 * 1024];
  ssize_t got = 0;
  do {
    got = recv(channel.fd.get(), buffer, sizeof buffer, 0);
    if (got < 0 && (errno == EAGAIN || errno == EINTR)) break;
    if (got <= 0 || channel.owed || !channel.output.empty()) return drop(peer);
    channel.input.append(buffer, static_cast<std::size_t>(got));
  } while (got == sizeof buffer && channel.input.size() <= kMaxCommandBytes);

  std::optional<Command> command;
  try {
    command = take_command(channel.input);
    if (!command) return;
    channel.owed = true;
    handle(peer, *command);
  } catch (const Error& error) {
    refuse(peer, error);
    if (!command) drop(peer);  // there is no telling where its next command starts
  }
}

void Server::send(Peer peer, const Reply& reply) {
  if (!connected(peer)) return;
  Channel& channel = peers_.at(peer);
  if (channel.output.empty()) ++sending_;
  channel.owed = false;
  channel.output += frame(reply);
  transmit(peer);
}

void Server::transmit(Peer peer) {
  Channel& channel = peers_.at(peer);
  if (channel.output.empty()) return;
  const std::string_view rest = std::string_view(channel.output).substr(channel.sent);
  const ssize_t sent = ::send(channel.fd.get(), rest.data(), rest.size(), MSG_NOSIGNAL);
  if (sent < 0 && errno != EAGAIN && errno != EINTR) return drop(peer);
  channel.sent += static_cast<std::size_t>(std::max<ssize_t>(sent, 0));
  const bool blocked = channel.sent < channel.output.size();
  if (blocked != std::exchange(channel.blocked, blocked))
    watch(fd(), EPOLL_CTL_MOD, channel.fd.get(), blocked ? EPOLLIN | EPOLLOUT : EPOLLIN, peer);
  if (blocked) return;
  channel.output = {};
  channel.sent = 0;
  --sending_;
}

Fd Server::release(Peer peer) {
  const auto found = peers_.find(peer);
  if (found == peers_.end()) return {};
  if (!found->second.output.empty()) --sending_;
  // A child that was forked a moment ago may still hold the descriptor, which would keep it in the set.
  epoll_ctl(fd(), EPOLL_CTL_DEL, found->second.fd.get(), nullptr);
  return std::move(peers_.extract(found).mapped().fd);
}

}  // namespace unilog::daemon
