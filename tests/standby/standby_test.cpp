// Leaders and followers, each with a daemon of its own, and real NATS servers between them.
#include <doctest/doctest.h>
#include <unistd.h>

#include <atomic>
#include <csignal>
#include <deque>
#include <filesystem>
#include <map>
#include <random>
#include <sstream>
#include <unilog/counter.hpp>
#include <unilog/kv.hpp>

#include "daemon/standby/lineage.hpp"
#include "daemon/storage.hpp"
#include "libclient/src/text.hpp"
#include "tests/standby/nats_server.hpp"
#include "tests/support/sandbox.hpp"

using namespace unilog;
using namespace unilog::test;
using detail::cat;

namespace {

using Words = std::vector<std::string>;

const std::string kName = "shop.cart:1";

bool unavailable() {
  static const bool missing = [] {
    const char* const why = !UNILOG_HAS_NATS                ? "built without NATS"
                            : NatsServer::program().empty() ? "nats-server is not installed"
                                                            : nullptr;
    if (why != nullptr) std::printf("skipping the tests that need a server: %s\n", why);
    return why != nullptr;
  }();
  return missing;
}

#define NATS_TEST(name) TEST_CASE((name)*doctest::skip(unavailable()))

Words with(Words words, const Words& more) {
  words.insert(words.end(), more.begin(), more.end());
  return words;
}

class Host : public Sandbox {
 public:
  Host(const std::string& node, const std::string& url, const Words& more = {})
      : Sandbox(with({"--nats", url, "--nats-node", node}, more)) {}

  template <class Handle = Kv>
  Handle open(Access access = Access::replica) const {
    return Handle{kName, {.dir = dir(), .access = access, .create = false}};
  }
  void lead(const std::string& type = "kv", const Words& settings = {}) const {
    create(kName, type, settings);
    ok({"ship", kName});
  }
  void follow() const { ok({"follow", kName}); }

  // Empty while it is between two segments.
  cli::Survey state() const {
    cli::Survey survey;
    error_of([&] { survey = stat(kName); });
    return survey;
  }
  bool becomes(const std::string& role) const {
    return eventually(
        [&] { return state().standby.role == role && (role == "leader") == (state().status == "live"); });
  }
  // Whether the command fails and says so.
  bool refuses(const Words& command, const std::string& words) const {
    const Output output = cli(command);
    if (output.status == 1 && contains(output.err, words)) return true;
    MESSAGE(output.status, ": ", output.out, output.err);
    return false;
  }

  void kill_standby_process() {
    const pid_t pid = daemon().pid();
    std::istringstream children(read_file(cat("/proc/", pid, "/task/", pid, "/children")));
    for (pid_t child = 0; children >> child;) {
      if (contains(read_file(cat("/proc/", child, "/comm")), "standby")) kill(child, SIGKILL);
    }
  }

  // All that was in shared memory is gone afterwards.
  void reboot() {
    const std::string segment = segment_path(kName);
    kill_daemon();
    const std::string object = dir() + "/objects/" + kName;
    std::filesystem::remove(segment);
    if (std::filesystem::is_symlink(history_dir(kName))) {
      std::filesystem::remove_all(std::filesystem::read_symlink(history_dir(kName)));
    }
    auto pointer = daemon::read_pointer(object).value();
    pointer.boot_id = "an earlier one";
    detail::write_record(
        *detail::PosixDirectory(object).open(detail::kPointerName, detail::Directory::Open::create),
        detail::kPointerFile, pointer);
    start_daemon();
  }
};

void scribble(Kv& kv, int writes, std::size_t value_bytes = 100) {
  static std::mt19937_64 random(seed());
  for (int i = 0; i < writes; ++i) {
    const std::string key = cat("key ", random() % 500);
    switch (random() % 8) {
      case 0:
        kv.del(key);
        break;
      case 1:
        kv.incr(cat("count ", random() % 5));  // shows an entry that is lost or doubled, however long ago
        break;
      default:
        kv.put(key, cat(random(), std::string(value_bytes, '.')));
    }
  }
}

std::map<std::string, std::string> contents(const Host& host) {
  Kv kv = host.open(Access::read_only);
  std::map<std::string, std::string> all;
  for (const std::string& key : kv.keys()) all[key] = kv.get(key).value();
  return all;
}

// Waits until the follower is at the leader's position.
bool same(const Host& leader, const Host& follower) {
  if (!eventually([&] { return follower.state().durable == leader.state().tail; })) {
    MESSAGE(leader.daemon_log(), follower.daemon_log());
    return false;
  }
  return contents(leader) == contents(follower);
}

}  // namespace

TEST_CASE("lineages say how much two logs share") {
  using daemon::continues, daemon::kEndless, daemon::shared_entries;
  const detail::Lineage first{{{1, 0}}};
  const detail::Lineage second{{{1, 0}, {2, 100}}};
  const detail::Lineage rival{{{1, 0}, {3, 90}}};
  const detail::Lineage set_back{{{1, 0}, {2, 100}, {4, 70}}};
  CHECK(shared_entries(first, 120, second, kEndless) == 100);
  CHECK(shared_entries(first, 80, second, kEndless) == 80);
  CHECK(shared_entries(second, 200, rival, 200) == 90);
  CHECK(shared_entries(first, 80, set_back, kEndless) == 70);
  CHECK(!shared_entries(first, 0, {{{9, 0}}}, 0));
  CHECK(continues(second, first, 100));
  CHECK(!continues(second, first, 101));
  CHECK(!continues(first, second, 100));
  CHECK(!continues(rival, second, 50));
}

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

NATS_TEST("a follower has the leader's state, and never takes a write") {
  const NatsServer server;
  const Host a("alpha", server.url());
  Host b("beta", server.url());
  CHECK(b.refuses({"follow", kName}, "has no stream"));
  a.lead("kv", {"--log-size", "16M"});
  b.follow();
  Kv kv = a.open();
  scribble(kv, 3000);
  kv.put("larger than a message", std::string(1 << 20, 'x'));
  kv.put("brief", "life", 50ms);
  REQUIRE(eventually([&] { return !kv.get("brief"); }));
  REQUIRE(kv.wait_shipped(30s));
  CHECK(a.state().standby.lag == 0);
  CHECK(same(a, b));
  CHECK(a.ok({"dump", kName, "--from", "2900"}) == b.ok({"dump", kName, "--from", "2900"}));
  CHECK(contains(b.ok({"stat", kName, "--json"}), R"("role":"follower","leader":"alpha","term":1)"));
  CHECK(b.refuses({"call", kName, "put", "k", "v"}, "leader alpha"));
  CHECK(b.refuses({"ship", kName}, "promote"));
  CHECK(b.refuses({"detach", kName}, "--force"));
  CHECK(a.refuses({"follow", kName, "--discard"}, "is the leader"));

  // Through a new keeper, a new segment and a new daemon.
  Child writer([&] {
    for (Kv copy = b.open();;) expect(error_of([&] { copy.put("k", "v"); }) != Errc{});
  });
  kill(b.keeper_pid(kName), SIGKILL);
  const std::string segment = b.state().segment;
  REQUIRE(eventually([&] { return b.cli({"checkpoint", kName}).status == 0; }));
  unlink(b.segment_path(kName).c_str());
  REQUIRE(eventually([&] { return !b.state().segment.empty() && b.state().segment != segment; }));
  b.kill_daemon();
  b.start_daemon();
  scribble(kv, 100);
  CHECK(same(a, b));
  CHECK(writer.running());
  writer.kill();

  b.reboot();
  CHECK(same(a, b));
  b.ok({"detach", kName, "--force"});
  b.open().put("k", "v");
  CHECK(b.state().standby.role.empty());
}

NATS_TEST("a promotion keeps all that was shipped, and the old leader keeps the rest") {
  const NatsServer server;
  Host a("alpha", server.url());
  const Host b("beta", server.url());
  a.lead("counter", {"--durability", "async"});
  b.follow();
  auto reader = b.open<Counter>();
  auto counter = a.open<Counter>();
  for (int i = 0; i < 1000; ++i) counter.add(1);
  REQUIRE(counter.wait_shipped(30s));
  a.kill_daemon();
  CHECK(counter.add(777) == 1777);
  CHECK(!counter.wait_shipped(50ms));

  CHECK(contains(b.ok({"promote", kName}), "leads in term 2"));
  CHECK(reader.add(5) == 1005);
  REQUIRE(reader.wait_shipped(30s));

  a.start_daemon();
  REQUIRE(a.becomes("fenced"));
  CHECK(a.refuses({"call", kName, "add", "1"}, "beta is the leader"));
  CHECK(error_of([&] { std::ignore = counter.wait_shipped(30s); }) == Errc::read_only);
  CHECK(a.stop_daemon() == 0);
  a.start_daemon();
  a.ok({"checkpoint", kName});
  CHECK(error_of([&] { counter.add(1); }) == Errc::read_only);
  CHECK(a.state().standby.lag == 1);
  CHECK(contains(a.ok({"dump", kName, "--from", "1000"}), "777"));
  CHECK(a.refuses({"promote", kName}, "fenced"));
  CHECK(a.refuses({"follow", kName}, "--from 1000"));
  CHECK(counter.get() == 1777);

  a.ok({"follow", kName, "--discard"});
  CHECK(counter.get() == 1005);
  a.ok({"promote", kName, "--force"});
  CHECK(counter.add(1) == 1006);
  REQUIRE(b.becomes("fenced"));
  b.follow();  // it has nothing to lose
  CHECK(eventually([&] { return reader.get() == 1006; }));
}

NATS_TEST("of two promotions against a busy leader, one wins") {
  const NatsServer server;
  const Host a("alpha", server.url());
  const Host b("beta", server.url());
  const Host c("gamma", server.url());
  a.lead();
  b.follow();
  c.follow();
  const auto confirmed = make_shared_across_forks<std::atomic<std::int64_t>>();
  Child writer([&] {
    const Errc end = error_of([&] {
      for (Kv kv = a.open();;) {
        const std::int64_t count = kv.incr("count");
        if (kv.wait_shipped(30s)) *confirmed = count;
      }
    });
    expect(end == Errc::read_only || end == Errc::outcome_unknown);
  });
  REQUIRE(eventually([&] { return *confirmed > 100; }));

  Child first([&] { _exit(b.cli({"promote", kName}).status); });
  Child second([&] { _exit(c.cli({"promote", kName}).status); });
  REQUIRE(first.wait() + second.wait() == 1);
  const Host& winner = first.wait() == 0 ? b : c;
  const Host& loser = first.wait() == 0 ? c : b;
  CHECK(writer.wait() == 0);
  CHECK(a.becomes("fenced"));
  CHECK(winner.open().incr("count") > *confirmed);
  CHECK(same(winner, loser));
  CHECK(loser.becomes("follower"));
  CHECK(loser.state().standby.term == 2);
}

NATS_TEST("the stream is trimmed, and followers that come late or fall behind start from a checkpoint") {
  const NatsServer server("max_payload: 16KB");
  const Host a("alpha", server.url());
  Host b("beta", server.url());
  a.lead();
  b.follow();
  Kv kv = a.open();
  Kv reader = b.open();
  scribble(kv, 100);
  CHECK(same(a, b));
  CHECK(reader.size() == kv.size());
  b.kill_daemon();
  for (int i = 0; i < 100; ++i) {
    scribble(kv, 400, 400);
    REQUIRE(kv.wait_shipped(30s));
  }
  CHECK(server.stored_bytes() < 11 << 20);

  const Host c("gamma", server.url());
  c.follow();
  CHECK(same(a, c));
  CHECK(c.state().floor > 20'000);
  b.start_daemon();
  CHECK(same(a, b));
  CHECK(reader.get("count 0") == kv.get("count 0"));
  CHECK(error_of([&] { reader.put("k", "v"); }) == Errc::read_only);
}

NATS_TEST("shipping and following go on after kills at any point") {
  const NatsServer server;
  Host a("alpha", server.url());
  Host b("beta", server.url());
  a.lead("kv", {"--retain", "0"});
  b.follow();
  Kv kv = a.open();
  Child reader([&] {
    Kv copy = b.open();
    for (std::int64_t seen = 0;; usleep(3000)) {
      const std::int64_t count = std::stoll(copy.get("count 0").value_or("0"));
      expect(count >= std::exchange(seen, count), "the follower went back");
    }
  });
  std::mt19937_64 random(seed());
  for (int i = 0; i < 24; ++i) {
    scribble(kv, 1000, 300);
    usleep(random() % 100'000);
    (random() % 2 == 0 ? a : b).kill_standby_process();
  }
  CHECK(same(a, b));
  CHECK(reader.running());
  scribble(kv, 1000);
  CHECK(a.stop_daemon() == 0);
  CHECK(a.state().standby.lag == 0);
  b.ok({"promote", kName});
  CHECK(same(a, b));
}

NATS_TEST("an outage holds up no client") {
  NatsServer server;
  const Host a("alpha", server.url());
  const Host b("beta", server.url());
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
  server.start();
  CHECK(same(a, b));
  CHECK(eventually([&] { return a.state().standby.error.empty() && b.state().standby.error.empty(); }));
}

NATS_TEST("a leader that has lost its entries does not overwrite the stream") {
  const NatsServer server;
  Host a("alpha", server.url());
  const Host b("beta", server.url());
  a.lead();
  b.follow();
  a.ok({"call", kName, "put", "k", "precious"});
  REQUIRE(a.open().wait_shipped(30s));
  a.reboot();
  REQUIRE(a.becomes("fenced"));
  CHECK(contains(a.state().error, "this host lacks"));
  a.follow();
  a.ok({"promote", kName});
  CHECK(a.open().get("k") == "precious");
  CHECK(same(a, b));

  // Only --force does, and the follower then keeps what it has.
  a.ok({"rm", kName});
  a.create(kName, "kv", {"--durability", "sync"});
  a.open().put("k", "new");
  CHECK(a.refuses({"ship", kName}, "--force"));
  CHECK(a.refuses({"follow", kName}, "--discard"));
  a.ok({"ship", kName, "--force"});
  REQUIRE(b.becomes("fenced"));
  CHECK(b.open().get("k") == "precious");
  b.ok({"follow", kName, "--discard"});
  CHECK(same(a, b));

  // On disk it has lost nothing.
  a.reboot();
  a.open().put("k", "newer");
  CHECK(same(a, b));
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
  scribble(kv, 2000);
  REQUIRE(kv.wait_shipped(30s));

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
  const Sandbox files;
  const auto certify = [&](const std::string& name) {
    REQUIRE(run({"openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes",
                 "-subj", "/CN=" + name, "-addext", "subjectAltName=IP:127.0.0.1", "-keyout",
                 files.scratch(name + ".key"), "-out", files.scratch(name + ".pem")})
                .status == 0);
    return files.scratch(name + ".pem");
  };
  const std::string theirs = certify("server");
  const std::string ours = certify("client");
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
