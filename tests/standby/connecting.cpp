// Whom a daemon trusts, and connections that stall.
#include <sys/socket.h>
#include <sys/stat.h>

#include <filesystem>
#include <thread>

#include "tests/standby/certificate.hpp"
#include "tests/standby/host.hpp"

using namespace unilog;
using namespace unilog::test;
namespace fs = std::filesystem;

namespace {

const std::string kPlainGreeting = "INFO {\"max_payload\":1048576}\r\n";
const std::string kTlsGreeting = "INFO {\"max_payload\":1048576,\"tls_required\":true}\r\n";

std::string tls_settings(const Sandbox& files) {
  return cat("tls { timeout: 10, cert_file: \"", files.scratch("server.pem"), "\", key_file: \"",
             files.scratch("server.key"), "\" }");
}

// Takes a connection, if one waits, and says this much and no more.
detail::Fd greet(const detail::Fd& listener, const std::string& greeting) {
  detail::Fd peer(accept4(listener.get(), nullptr, nullptr, SOCK_CLOEXEC));
  if (peer) send(peer.get(), greeting.data(), greeting.size(), MSG_NOSIGNAL);
  return peer;
}

// A server that does so with every connection.
class StallingServer {
 public:
  explicit StallingServer(const std::string& greeting)
      : process_([&, listener = std::make_shared<detail::Fd>(port_.listen())] {
          for (std::vector<detail::Fd> peers;; std::this_thread::sleep_for(5ms)) {
            if (detail::Fd peer = greet(*listener, greeting)) {
              peers.push_back(std::move(peer));
              ++*stalled_;
            }
          }
        }) {}

  std::string url(const std::string& scheme) const { return scheme + "://" + port_.address(); }
  int stalled() const { return *stalled_; }

 private:
  Port port_;
  std::shared_ptr<std::atomic<int>> stalled_ = make_shared_across_forks<std::atomic<int>>();
  Child process_;
};

// Passes connections on to a server, like a firewall that may forget them and tell neither end.
class Relay {
 public:
  explicit Relay(const Port& server)
      : process_([&, listener = std::make_shared<detail::Fd>(port_.listen())] { run(*listener, server); }) {}

  std::string url() const { return "nats://" + port_.address(); }
  // Nothing more passes on the connections that are open now, or that are made before `mend`.
  void cut() const { ++*era_; }
  void mend() const { ++*era_; }

 private:
  struct Link {
    detail::Fd client;
    detail::Fd server;
    int era = 0;
  };

  static void pass(const detail::Fd& from, const detail::Fd& to) {
    char bytes[64 << 10];
    const ssize_t size = recv(from.get(), bytes, sizeof bytes, MSG_DONTWAIT);
    if (size > 0) send(to.get(), bytes, static_cast<std::size_t>(size), MSG_NOSIGNAL);
  }

  void run(const detail::Fd& listener, const Port& server) const {
    for (std::vector<Link> links;; std::this_thread::sleep_for(1ms)) {
      const int era = *era_;
      if (detail::Fd client = greet(listener, ""))
        links.push_back({std::move(client), server.connect(), era});
      for (const Link& link : links) {
        if (link.era != era || era % 2 != 0) continue;
        pass(link.client, link.server);
        pass(link.server, link.client);
      }
    }
  }

  Port port_;
  std::shared_ptr<std::atomic<int>> era_ = make_shared_across_forks<std::atomic<int>>();  // odd while cut
  Child process_;
};

}  // namespace

TEST_SUITE_BEGIN("connecting");

NATS_TEST("--nats-ca replaces the system's authorities") {
  if (!can_certify()) return;
  const Sandbox files;
  const std::string theirs = certify(files, "server");
  const std::string other = certify(files, "other");
  const std::string directory = files.scratch("authorities");
  fs::create_directory(directory);
  fs::copy(theirs, directory);
  REQUIRE(run({"openssl", "rehash", directory}).status == 0);
  write_file(files.scratch("both.pem"), read_file(other) + read_file(theirs));
  const NatsServer server(tls_settings(files));

  // OpenSSL finds the system's authorities in a file and in a directory.
  const std::pair<std::string, std::string> places[] = {{"SSL_CERT_FILE", theirs},
                                                        {"SSL_CERT_DIR", directory}};
  for (const auto& place : places) {
    INFO(place.first);
    const auto ship = [&](const Words& options) {
      Host host("alpha", server.url("tls"), options);
      host.stop_daemon();
      host.start_daemon([&] { setenv(place.first.c_str(), place.second.c_str(), 1); });
      host.create(kName, "kv");
      return host.cli({"ship", kName, "--force"});
    };
    CHECK(ship({}).status == 0);
    CHECK(contains(ship({"--nats-ca", other}).err, "SSL handshake error"));
    CHECK(ship({"--nats-ca", files.scratch("both.pem")}).status == 0);
  }
}

NATS_TEST("shipping and following go on after a handshake that never ends") {
  if (!can_certify()) return;
  bool tls = false;
  std::string greeting;
  SUBCASE("in TLS") {
    tls = true;
    greeting = kTlsGreeting;
  }
  SUBCASE("after the greeting") { greeting = kPlainGreeting; }
  SUBCASE("inside the greeting") { greeting = "INFO {"; }
  const Sandbox files;
  const Words options = tls ? Words{"--nats-ca", certify(files, "server")} : Words{};
  NatsServer server(tls ? tls_settings(files) : "");
  Host a("alpha", server.url(), options);
  Host b("beta", server.url(), options);
  a.lead();
  b.follow();
  Kv kv = a.open();

  // The leader meets it in its first connection, with no error on record, and the follower in a later one.
  REQUIRE(a.stop_daemon() == 0);
  server.process().kill();
  std::vector<detail::Fd> peers;
  {
    const detail::Fd listener = server.port().listen();
    const auto stalls_another = [&] {
      detail::Fd peer;
      const bool came = eventually([&] { return static_cast<bool>(peer = greet(listener, greeting)); });
      peers.push_back(std::move(peer));
      return came;
    };
    REQUIRE(stalls_another());
    a.start_daemon();
    REQUIRE(stalls_another());
    for (const Host* host : {&a, &b}) CHECK(host->metric("standby_up") == "0");
  }
  scribble(kv, 100);
  server.start();
  CHECK(kv.wait_shipped(30s));
  CHECK(same(a, b));
  CHECK(eventually([&] { return a.metric("standby_up") == "1" && b.metric("standby_up") == "1"; }));
}

NATS_TEST("shipping and following go on after a connection that falls silent for good") {
  if (!can_certify()) return;
  bool tls = false;
  SUBCASE("with TLS") { tls = true; }
  SUBCASE("without TLS") {}
  const Sandbox files;
  const Words options = tls ? Words{"--nats-ca", certify(files, "server")} : Words{};
  const NatsServer server(tls ? tls_settings(files) : "");
  const Relay relay(server.port());
  const Host a("alpha", relay.url(), options);
  const Host b("beta", relay.url(), options);
  a.lead();
  b.follow();
  Kv kv = a.open();
  const auto both_up = [&](const std::string& value) {
    return eventually([&] { return a.metric("standby_up") == value && b.metric("standby_up") == value; });
  };
  REQUIRE(both_up("1"));

  relay.cut();
  scribble(kv, 1000, 400);
  CHECK(both_up("0"));
  relay.mend();
  CHECK(kv.wait_shipped(60s));
  CHECK(same(a, b));
  CHECK(both_up("1"));
}

NATS_TEST("a command names a stalled handshake, and passes over that server if there is another") {
  if (!can_certify()) return;
  const Sandbox files;
  const Words options{"--nats-ca", certify(files, "server")};
  const StallingServer stalling(kTlsGreeting);
  const Host lone("alpha", stalling.url("tls"), options);
  lone.create(kName, "kv");
  CHECK(lone.refuses({"ship", kName}, "did not finish its handshake"));

  const NatsServer server(tls_settings(files));
  const Host a("alpha", stalling.url("tls") + "," + server.url("tls"), options);
  a.lead();
  // The servers are tried in a random order.
  const int before = stalling.stalled();
  for (int tries = 0; tries < 100 && stalling.stalled() == before; ++tries) a.ok({"promote", kName});
  CHECK(stalling.stalled() > before);
  Kv kv = a.open();
  kv.put("k", "v");
  CHECK(kv.wait_shipped(30s));
}

NATS_TEST("a process that is stuck before it has a socket shows, and is replaced") {
  const NatsServer server("authorization { token: open-sesame }");
  const Sandbox files;
  const std::string token = files.scratch("token");
  write_file(token, "open-sesame");
  Host a("alpha", server.url(), {"--nats-token-file", token});
  a.lead();
  REQUIRE(a.stop_daemon() == 0);

  // Opening it blocks for good, as on a file server that is lost.
  fs::rename(token, files.scratch("real"));
  REQUIRE(mkfifo(token.c_str(), 0600) == 0);
  a.start_daemon();
  REQUIRE(eventually([&] { return a.state().standby.stalled(); }));
  CHECK(a.metric("standby_up") == "0");
  fs::rename(files.scratch("real"), token);
  Kv kv = a.open();
  kv.put("k", "v");
  CHECK(kv.wait_shipped(90s));
  CHECK(contains(a.daemon_log(), "the attempt was stuck"));
}

TEST_SUITE_END();
