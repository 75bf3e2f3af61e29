#include "tests/standby/nats_server.hpp"

#include <netinet/in.h>
#include <sys/socket.h>
#include <unistd.h>

#include <filesystem>

#include "libclient/core/os/text.hpp"

namespace unilog::test {

namespace fs = std::filesystem;
using detail::cat;

// Bound but not listening, which the server's own SO_REUSEADDR lets it share.
Port::Port() : socket_(socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0)) {
  const int on = 1;
  sockaddr_in address{.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
  socklen_t size = sizeof address;
  auto* const generic = reinterpret_cast<sockaddr*>(&address);
  expect(setsockopt(socket_.get(), SOL_SOCKET, SO_REUSEADDR, &on, sizeof on) == 0 &&
             bind(socket_.get(), generic, size) == 0 && getsockname(socket_.get(), generic, &size) == 0,
         "cannot reserve a port");
  address_ = cat("127.0.0.1:", ntohs(address.sin_port));
}

detail::Fd Port::connect() const {
  sockaddr address{};
  socklen_t size = sizeof address;
  detail::Fd peer(socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0));
  expect(getsockname(socket_.get(), &address, &size) == 0 && ::connect(peer.get(), &address, size) == 0,
         "cannot connect to " + address_);
  return peer;
}

detail::Fd Port::listen() const {
  const int on = 1;
  sockaddr address{};
  socklen_t size = sizeof address;
  detail::Fd listener(socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0));
  expect(getsockname(socket_.get(), &address, &size) == 0 &&
             setsockopt(listener.get(), SOL_SOCKET, SO_REUSEADDR, &on, sizeof on) == 0 &&
             bind(listener.get(), &address, size) == 0 && ::listen(listener.get(), 16) == 0,
         "cannot listen on " + address_);
  return listener;
}

std::string NatsServer::program() {
  const std::string path = run({"sh", "-c", "PATH=$PATH:/usr/sbin command -v nats-server"}).out;
  return path.substr(0, path.find('\n'));
}

NatsServer::NatsServer(const std::string& settings) : dir_(fs::temp_directory_path() / "unilog-nats-XXXXXX") {
  expect(mkdtemp(dir_.data()) != nullptr, "cannot make a directory");
  write_file(dir_ + "/settings",
             cat("listen: \"", port_.address(), "\"\nlog_file: \"", dir_, "/log\"\njetstream { store_dir: \"",
                 dir_, "/store\" }\n", settings, "\n"));
  start();
}

NatsServer::~NatsServer() {
  process_.reset();
  std::error_code ignored;
  fs::remove_all(dir_, ignored);
}

void NatsServer::start() {
  write_file(dir_ + "/log", "");
  process_.emplace([&, path = program()] { exec({path, "-c", dir_ + "/settings"}); });
  const auto settled = [&] {
    return log().find("Server is ready") != std::string::npos || !process_->running();
  };
  expect(eventually(settled) && process_->running(), "nats-server did not start: " + log());
}

void NatsServer::kill_and_wipe() {
  process_->kill();
  fs::remove_all(dir_ + "/store");
}

void NatsServer::administer(const std::string& subject, const std::string& body) const {
  const detail::Fd peer = port_.connect();
  const std::string request = cat("CONNECT {\"verbose\":false}\r\nSUB answer 1\r\nPUB $JS.API.", subject,
                                  " answer ", body.size(), "\r\n", body, "\r\n");
  expect(send(peer.get(), request.data(), request.size(), MSG_NOSIGNAL) == std::ssize(request));
  std::string answer;
  for (char byte = 0; answer.find("MSG answer") == std::string::npos || !answer.ends_with("}\r\n");
       answer += byte) {
    expect(recv(peer.get(), &byte, 1, 0) == 1, "nats-server hung up: " + answer);
  }
  expect(answer.find("\"error\"") == std::string::npos, answer);
}

std::uint64_t NatsServer::stored_bytes() const {
  return std::stoull(run({"du", "-sb", dir_ + "/store"}).out);
}

}  // namespace unilog::test
