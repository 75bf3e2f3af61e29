// Reaching NATS, and losing it or what it holds.
#include <algorithm>
#include <csignal>
#include <deque>

#include "tests/standby/certificate.hpp"
#include "tests/standby/host.hpp"

using namespace unilog;
using namespace unilog::test;

TEST_SUITE_BEGIN("servers");

TEST_CASE("a daemon without a server says so, and takes no secret on its command line") {
  const Sandbox box;
  box.create(kName, "kv");
  const Output shipped = box.cli({"ship", kName});
  CHECK(shipped.status == 1);
  CHECK(contains(shipped.err, UNILOG_HAS_NATS ? "--nats URL" : "built without NATS"));
  CHECK(error_of([] { std::ignore = Kv{kName}.wait_shipped(1s); }) == Errc::invalid_argument);

  const Port port;
  const Output refused = run({kDaemonPath, "--dir", box.dir(), "--nats", "nats://me:hush@" + port.address()});
  CHECK(refused.status != 0);
  CHECK(contains(refused.err, UNILOG_HAS_NATS ? "--nats-password-file" : "built without NATS"));
  CHECK(!contains(refused.err, "hush"));
}

NATS_TEST("an outage holds up no client") {
  NatsServer server;
  const Host a("alpha", server.url());
  Host b("beta", server.url());
  a.lead();
  b.follow();
  Kv kv = a.open();
  server.process().pause();
  scribble(kv, 10'000, 400);  // several times the log, and more than history keeps
  CHECK(!kv.wait_shipped(10ms));
  server.process().kill();
  CHECK(eventually([&] { return contains(a.state().standby.error, "cannot connect"); }));
  CHECK(a.state().standby.lag == 10'000);
  CHECK(b.refuses({"promote", kName}, "cannot connect"));
  CHECK(b.open().size() == 0);
  server.start();
  CHECK(kv.wait_shipped(30s));
  CHECK(same(a, b));

  server.kill_and_wipe();
  scribble(kv, 100);
  // nats-server 2.9 can crash if it is asked for a message of a stream that it is just making.
  b.signal_standby_process(SIGSTOP);
  server.start();
  CHECK(kv.wait_shipped(30s));
  b.signal_standby_process(SIGCONT);
  CHECK(same(a, b));
  CHECK(eventually([&] { return a.state().standby.error.empty() && b.state().standby.error.empty(); }));
}

NATS_TEST("a leader fills a stream that was purged or deleted, and confirms no write until it has") {
  const NatsServer server;
  Host a("alpha", server.url());
  const Host b("beta", server.url());
  a.lead();
  b.follow();
  Kv kv = a.open();
  const std::string stream = "unilog_shop~cart:1";
  const std::pair<std::string, std::string> losses[] = {{"STREAM.MSG.DELETE.", R"({"seq":5})"},
                                                        {"STREAM.PURGE.", R"({"keep":1})"},
                                                        {"STREAM.PURGE.", ""},
                                                        {"STREAM.DELETE.", ""}};
  for (const auto& loss : losses) {
    INFO(loss.first, loss.second);
    for (int i = 0; i < 5; ++i) {
      scribble(kv, 20);
      REQUIRE(kv.wait_shipped(30s));
    }
    a.signal_standby_process(SIGSTOP);
    server.administer(loss.first + stream, loss.second);
    kv.incr("after a loss");
    a.signal_standby_process(SIGCONT);
    REQUIRE(kv.wait_shipped(30s));

    // So what the stream held at that moment must be enough.
    a.signal_standby_process(SIGSTOP);
    const Host late("gamma", server.url());
    late.follow();
    CHECK(same(a, late));
    a.signal_standby_process(SIGCONT);
    CHECK(same(a, b));
  }
  CHECK(contains(a.daemon_log(), "has lost messages"));

  // With no write to show it up.
  server.administer("STREAM.PURGE." + stream);
  const Host late("gamma", server.url());
  CHECK(eventually([&] { return late.cli({"follow", kName}).status == 0; }));
  CHECK(same(a, late));
  CHECK(eventually([&] { return a.state().standby.error.empty() && b.state().standby.error.empty(); }));

  a.kill_daemon();
  server.administer("STREAM.PURGE." + stream);
  CHECK(eventually([&] { return contains(b.state().standby.error, "gone or empty"); }));
}

NATS_TEST("a stream whose limits keep no checkpoint has no write confirmed") {
  const NatsServer server;
  const Host a("alpha", server.url());
  server.administer("STREAM.CREATE.unilog_shop~cart:1",
                    R"({"name":"unilog_shop~cart:1","subjects":["unilog.shop~cart:1.*"],"max_msgs":1})");
  a.lead();
  Kv kv = a.open();
  kv.put("k", "v");
  CHECK(!kv.wait_shipped(500ms));
  CHECK(eventually([&] { return contains(a.state().standby.error, "remove its limits"); }));
  CHECK(a.state().standby.lag == 1);
}

NATS_TEST("a cluster of three outlives a server and the leader") {
  const Port routes[3];
  std::deque<NatsServer> servers;
  std::string urls;
  for (const Port& route : routes) {
    servers.emplace_back(cat("server_name: n", servers.size(), "\ncluster { name: test, listen: \"",
                             route.address(), "\", routes: [\"nats://", routes[0].address(), "\", \"nats://",
                             routes[1].address(), "\"] }"));
    urls += (urls.empty() ? "" : ",") + servers.back().url();
  }
  const auto server_that = [&](const std::string& says) {
    return std::ranges::find_if(servers,
                                [&](const NatsServer& server) { return contains(server.log(), says); });
  };
  Host a("alpha", urls, {"--nats-replicas", "3"});
  const Host b("beta", urls);
  REQUIRE(eventually(
      [&] { return server_that("Self is new JetStream cluster metadata leader") != servers.end(); }));
  a.lead();
  b.follow();
  Kv kv = a.open();
  for (int i = 0; i < 10; ++i) {  // enough for the stream to be trimmed
    scribble(kv, 800, 400);
    REQUIRE(kv.wait_shipped(30s));
  }
  CHECK(!contains(a.daemon_log(), "has lost messages"));

  const auto chief = server_that("new stream leader");
  REQUIRE(chief != servers.end());
  chief->process().kill();
  scribble(kv, 2000);
  REQUIRE_MESSAGE(kv.wait_shipped(60s), a.daemon_log());
  a.kill_daemon();
  b.ok({"promote", kName});
  CHECK(same(a, b));
  b.open().put("k", "v");
  CHECK(b.open().wait_shipped(30s));
}

NATS_TEST("credentials and TLS reach the server, and no log") {
  if (!can_certify()) return;
  const Sandbox files;
  const std::string theirs = certify(files, "server");
  const std::string ours = certify(files, "client");
  const std::string secret = files.scratch("secret");
  const NatsServer server(
      cat("authorization { user: ada, password: open-sesame }\ntls { verify: true, timeout: 10, ca_file: \"",
          ours, "\", cert_file: \"", theirs, "\", key_file: \"", files.scratch("server.key"), "\" }"));
  const Words login{"--nats-user", "ada", "--nats-password-file", secret,
                    "--nats-cert", ours,  "--nats-key",           files.scratch("client.key")};
  write_file(secret, "shut-sesame\n");
  const Host a("alpha", server.url("tls"), with(login, {"--nats-ca", theirs}));
  a.create(kName, "kv");
  CHECK(a.refuses({"ship", kName}, "Authorization Violation"));
  write_file(secret, "open-sesame\r\n");
  a.ok({"ship", kName});
  a.open().put("k", "v");
  const Host b("beta", server.url("tls"), with(login, {"--nats-ca", theirs}));
  b.follow();
  CHECK(same(a, b));
  CHECK(Host("wary", server.url("tls"), with(login, {"--nats-ca", ours})).refuses({"follow", kName}, "SSL"));
  CHECK(run({"grep", "-rq", "sesame", a.scratch(""), b.scratch("")}).status == 1);

  const NatsServer plain("authorization { token: open-sesame }");
  Host("token", plain.url(), {"--nats-token-file", secret}).lead();
  CHECK(Host("strict", plain.url("tls"), {"--nats-token-file", secret})
            .refuses({"follow", kName}, "cannot connect"));
}

TEST_SUITE_END();
