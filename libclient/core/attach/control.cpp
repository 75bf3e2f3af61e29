#include "libclient/core/attach/control.hpp"

#include <fcntl.h>
#include <poll.h>

#include <unilog/detail/session.hpp>

#include "libclient/core/os/text.hpp"

namespace unilog::detail {
namespace {

template <class Message>
std::string frame_message(const Message& message) {
  Writer out;
  const std::size_t start = open_frame(out);
  out.write(kProtocolVersion);
  out.write(message);
  close_frame(out, start);
  return std::string(out.bytes());
}

template <class Message>
Message parse_message(std::string_view bytes, const char* peer, const char* self) {
  Reader in(bytes);
  if (const auto version = in.read<std::uint32_t>(); version != kProtocolVersion) {
    throw Error(Errc::version_mismatch, cat(peer, " speaks control protocol ", version, ", and ", self,
                                            " speaks ", kProtocolVersion, "; use the same release for both"));
  }
  return decode<Message>(in.rest());
}

Fd make_socket() {
  const StandardPlugs plugs;
  Fd fd(socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0));
  if (!fd) throw_errno("cannot make a socket");
  return fd;
}

}  // namespace

void Creation::save(Writer& out) const {
  out.write(std::tie(type, description, settings.log_size, settings.max_clients, settings.mode,
                     settings.durability, settings.retain));
  if (settings.max_bytes) out.write(settings.max_bytes);
}

void Creation::load(Reader& in) {
  const auto read = [&](auto&... field) {
    ((field = in.read<std::remove_reference_t<decltype(field)>>()), ...);
  };
  read(type, description, settings.log_size, settings.max_clients, settings.mode, settings.durability,
       settings.retain);
  if (!in.rest().empty()) read(settings.max_bytes);
  if (!in.rest().empty()) {
    throw Error(Errc::version_mismatch, "the program asks for a setting that unilogd " UNILOG_VERSION
                                        " does not know; upgrade the daemon");
  }
}

std::string frame(const Command& command) { return frame_message(command); }
std::string frame(const Reply& reply) { return frame_message(reply); }

std::optional<Command> take_command(std::string& input) {
  if (input.size() < sizeof(std::uint32_t)) return std::nullopt;
  Reader in(input);
  const auto size = in.read<std::uint32_t>();
  if (size > kMaxCommandBytes) {
    throw Error(Errc::too_large,
                cat("a command of ", size, " bytes is over the limit of ", kMaxCommandBytes));
  }
  if (in.rest().size() < size) return std::nullopt;
  auto command = parse_message<Command>(in.raw(size), "the client", "the daemon");
  input.erase(0, sizeof size + size);
  return command;
}

SocketAddress::SocketAddress(const std::string& dir, const std::string& name) {
  std::string path = cat(dir, "/", name);
  if (path.size() >= sizeof address_.sun_path) {
    dir_ = open_file(dir, O_PATH | O_DIRECTORY);
    path = cat("/proc/self/fd/", dir_.get(), "/", name);
  }
  address_.sun_family = AF_UNIX;
  path.copy(address_.sun_path, sizeof address_.sun_path - 1);
}

Connection::Connection(const std::string& dir, const std::string& socket)
    : path_(cat(dir, "/", socket)), fd_(make_socket()) {
  const SocketAddress address(dir, socket);
  if (connect(fd_.get(), address.get(), SocketAddress::kSize) == 0) return;
  if (errno == ENOENT || errno == ECONNREFUSED) fail("is not running");
  if (errno == EAGAIN) fail("takes no connections");
  throw_errno("cannot connect to " + path_);
}

void Connection::fail(const char* what) const {
  throw Error(Errc::no_daemon, cat("the daemon ", what, " (", path_, "); start unilogd on this directory"));
}

void Connection::await(short events, const Deadline& deadline) const {
  const auto left = std::chrono::ceil<std::chrono::milliseconds>(
      std::min<std::chrono::nanoseconds>(deadline.left(), Interruption::kLongestSleep));
  if (left.count() <= 0) {
    throw Error(Errc::no_daemon,
                cat("the daemon did not answer in time (", path_, "); see whether it is paused"));
  }
  pollfd wanted{fd_.get(), events, 0};
  poll(&wanted, 1, static_cast<int>(left.count()));
}

void Connection::send(const Command& command, const Deadline& deadline, const std::function<void()>& nudge) {
  const std::string message = frame(command);
  if (message.size() > kMaxCommandBytes) {
    throw Error(Errc::too_large,
                cat("a request of ", message.size(), " bytes is over the limit of ", kMaxCommandBytes));
  }
  for (std::string_view rest = message; !rest.empty();) {
    const ssize_t sent = ::send(fd_.get(), rest.data(), rest.size(), MSG_NOSIGNAL);
    if (sent >= 0) {
      rest.remove_prefix(static_cast<std::size_t>(sent));
      if (nudge) nudge();
    } else if (errno == EAGAIN || errno == EINTR) {
      await(POLLOUT, deadline);
    } else {
      fail("has stopped");
    }
  }
}

void Connection::read_exactly(char* to, std::size_t size, const Deadline& deadline) const {
  while (size > 0) {
    const ssize_t got = recv(fd_.get(), to, size, 0);
    if (got > 0) {
      to += got;
      size -= static_cast<std::size_t>(got);
    } else if (got < 0 && (errno == EAGAIN || errno == EINTR)) {
      await(POLLIN, deadline);
    } else {
      fail("has stopped");
    }
  }
}

std::string Connection::receive(const Deadline& deadline) {
  std::uint32_t size = 0;
  read_exactly(reinterpret_cast<char*>(&size), sizeof size, deadline);
  std::string message(size, '\0');
  read_exactly(message.data(), size, deadline);
  auto reply = parse_message<Reply>(message, "the daemon", "this program");
  if (reply.code != 0) throw Error(static_cast<Errc>(reply.code), reply.body);
  return std::move(reply.body);
}

std::string ask_daemon(const InstanceDirectory& instance, const Command& command,
                       std::chrono::nanoseconds timeout) {
  const Deadline deadline(timeout);
  Connection connection(instance.dir(), kControlSocket);
  connection.send(command, deadline);
  return connection.receive(deadline);
}

}  // namespace unilog::detail
