// A real nats-server with JetStream, on loopback.
#pragma once

#include <optional>

#include "libclient/core/os/system.hpp"
#include "tests/support/process.hpp"

namespace unilog::test {

// A port of 127.0.0.1 that stays ours while its server is down.
class Port {
 public:
  Port();
  const std::string& address() const { return address_; }

  // A connection to whoever listens there.
  detail::Fd connect() const;
  // A socket that takes a server's place. Accepting on it does not block.
  detail::Fd listen() const;

 private:
  detail::Fd socket_;
  std::string address_;
};

class NatsServer {
 public:
  // Empty if it is not installed.
  static std::string program();

  // `settings` go into its configuration file.
  explicit NatsServer(const std::string& settings = {});
  NatsServer(const NatsServer&) = delete;
  NatsServer& operator=(const NatsServer&) = delete;
  ~NatsServer();

  std::string url(const std::string& scheme = "nats") const { return scheme + "://" + port_.address(); }
  const Port& port() const { return port_; }
  std::string log() const { return read_file(dir_ + "/log"); }
  std::uint64_t stored_bytes() const;

  // Returns once it is ready.
  void start();
  Child& process() { return *process_; }
  void kill_and_wipe();
  // Makes a request of JetStream's API, as an operator's tool would. Throws unless it succeeds.
  void administer(const std::string& subject, const std::string& body = {}) const;

 private:
  Port port_;
  std::string dir_;
  std::optional<Child> process_;
};

}  // namespace unilog::test
