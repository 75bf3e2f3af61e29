// The protocol on the daemon's and the keepers' Unix sockets, and its client.
//
// A message is a 32-bit size, and in that many bytes the protocol's version and an encoded Command or Reply.
#pragma once

#include <sys/socket.h>
#include <sys/un.h>

#include <cstdint>
#include <functional>
#include <optional>
#include <string>
#include <unilog/detail/erased_type.hpp>
#include <unilog/options.hpp>

#include "libclient/core/os/descriptors.hpp"
#include "libclient/core/storage/instance_directory.hpp"

namespace unilog::detail {

inline constexpr std::uint32_t kProtocolVersion = 1;
inline constexpr std::size_t kMaxCommandBytes = 2 << 20;

enum class Verb : std::uint8_t {
  // To the daemon.
  ping = 0,      // replies with its release
  open = 1,      // body: optional<Creation>, used if the object is missing. Replies once its keeper is ready.
  create = 2,    // body: Creation
  remove = 3,    // body: bool, whether to force it
  job = 8,       // body: daemon::Job. Replies many times; see daemon/maintenance/jobs.hpp.
  standby = 16,  // body: StandbyOrder. Replies, once it is carried out, with a sentence that says so.
  // To a keeper.
  read = 64,        // body: the method's number and its arguments. Replies with the response.
  response = 65,    // body: a slot and the position of its entry. Replies with the response.
  checkpoint = 66,  // replies with the position once a new checkpoint covers the present tail
};

struct Command {
  Verb verb = Verb::ping;
  std::string name;
  std::string body;
};

struct Reply {
  std::uint32_t code = 0;  // 0, or an Errc
  std::string body;        // or the error's message
};

struct Creation {
  std::string type;
  std::optional<TypeDescription> description;  // the caller's, if it has the type's code
  Settings settings;

  // Field by field, since Settings may grow and these bytes may not.
  void save(Writer& out) const;
  void load(Reader& in);
};

std::string frame(const Command& command);
std::string frame(const Reply& reply);

// Takes the first command off `input`, if all of it is there. Throws for anything that is no command.
std::optional<Command> take_command(std::string& input);

// A socket's address, however long its directory's path is.
class SocketAddress {
 public:
  SocketAddress(const std::string& dir, const std::string& name);
  const sockaddr* get() const { return reinterpret_cast<const sockaddr*>(&address_); }
  static constexpr unsigned kSize = sizeof(sockaddr_un);

 private:
  Fd dir_;
  sockaddr_un address_{};
};

// Each function throws Error(no_daemon) if nobody listens, the peer goes, or the deadline passes.
class Connection {
 public:
  Connection(const std::string& dir, const std::string& socket);

  // `nudge` is called whenever the peer has something new to read.
  void send(const Command& command, const Deadline& deadline, const std::function<void()>& nudge = {});
  // The reply's body. Throws the error that it carries.
  std::string receive(const Deadline& deadline);

  // False once the program has closed the descriptor.
  bool intact() const { return fd_.intact(); }

 private:
  void await(short events, const Deadline& deadline) const;
  void read_exactly(char* to, std::size_t size, const Deadline& deadline) const;
  [[noreturn]] void fail(const char* what) const;

  std::string path_;
  KeptFd fd_;
};

std::string ask_daemon(const InstanceDirectory& instance, const Command& command,
                       std::chrono::nanoseconds timeout);

}  // namespace unilog::detail
