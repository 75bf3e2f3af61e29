// unilog top and metrics, the daemon's notifications, and users' bytes in every output.
#include <doctest/doctest.h>
#include <fcntl.h>
#include <pty.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <sys/wait.h>
#include <unistd.h>
#include <utmp.h>

#include <csignal>
#include <iterator>
#include <sstream>
#include <unilog/counter.hpp>
#include <unilog/kv.hpp>

#include "daemon/objects/lifecycle.hpp"
#include "daemon/objects/role_store.hpp"
#include "libclient/core/attach/attachment.hpp"
#include "libclient/core/os/text.hpp"
#include "libclient/core/types/builtin_types.hpp"
#include "shm_layout/allocator.hpp"
#include "tests/support/sandbox.hpp"
#include "tests/support/skip.hpp"

using namespace unilog;
using namespace unilog::test;
using detail::cat;

namespace {

// A title change, a C1 control, a right-to-left override, and what ends a label or a line.
const std::string kHostile = std::string("\x1b]0;x\x07\xc2\x9b\"}\\\n\r\xff") + '\xe2' + '\x80' + '\xae';

bool is_plain(const std::string& text) {
  return std::all_of(text.begin(), text.end(), [](char c) { return c == '\n' || (c >= ' ' && c <= '~'); });
}

// The words of the line that starts with `first`, after the first `skip` such lines.
std::vector<std::string> row(const std::string& text, const std::string& first, int skip = 0) {
  std::istringstream lines(text);
  for (std::string line; std::getline(lines, line);) {
    if (!line.starts_with(first + " ") || skip-- > 0) continue;
    std::istringstream words(line);
    return {std::istream_iterator<std::string>(words), {}};
  }
  throw std::runtime_error(cat("no line starts with ", first, " in:\n", text));
}

std::string metric(const Sandbox& box, const std::string& name) {
  return row(box.ok({"metrics"}), cat("unilog_", name, R"({object="hits"})")).at(1);
}

void check_with_promtool(const std::string& metrics) {
  const Output output = run({"promtool", "check", "metrics"}, metrics + "\n");
  if (output.status == 127) {
    SKIP("promtool is not installed");
    return;
  }
  CHECK_MESSAGE(output.status == 0, output.out, output.err);
  CHECK(run({"promtool", "check", "metrics"}, metrics + "\nbroken{a=\"\n").status != 0);
}

// What a client has done when it is stopped just after asking for help. No signal could be aimed that well.
void announce_tick(const detail::Attachment& client) {
  const shm::Log& log = client.object().log;
  const shm::Seat seat = client.seat().value();
  detail::Request tick;
  tick.begin(detail::kTick, false);
  tick.finish(false);
  const std::uint64_t offset = shm::Allocator(log, seat).write(tick.from_slot(seat.slot));
  log.announce(seat.slot).store(log.announcement(log.slot(seat.slot).tickets.increment(), offset));
}

// `unilog top` on a pseudo-terminal.
class Window {
 public:
  Window(unsigned short rows, unsigned short columns, const char* kind = "xterm") {
    int ends[2];
    const winsize size{rows, columns};
    REQUIRE(openpty(&ends[0], &ends[1], nullptr, nullptr, &size) == 0);
    outer_ = detail::Fd(ends[0]);
    inner_ = detail::Fd(ends[1]);
    fcntl(outer_.get(), F_SETFL, O_NONBLOCK);
    top_.emplace([&] {
      close(outer_.get());
      login_tty(inner_.get());
      setenv("TERM", kind, 1);
      setenv("LC_ALL", "C", 1);
      setenv("COLUMNS", "500", 1);
      exec({kCliPath, "top", "--interval", "600"});
    });
  }

  bool shows(const std::string& text) {
    return eventually([&] { return has_sent(text); });
  }
  // Only the characters that change are sent, unless the window may have been resized.
  bool shows_when_repainted(const std::string& text) {
    return eventually([&] { return kill(top_->pid(), SIGWINCH) == 0 && has_sent(text); });
  }
  void hang_up() { outer_ = detail::Fd(); }
  void type(const std::string& keys) { REQUIRE(write(outer_.get(), keys.data(), keys.size()) > 0); }
  void resize(unsigned short rows, unsigned short columns) {
    const winsize size{rows, columns};
    REQUIRE(ioctl(outer_.get(), TIOCSWINSZ, &size) == 0);
  }
  bool echoes() const {
    termios modes{};
    return tcgetattr(outer_.get(), &modes) == 0 && (modes.c_lflag & (ECHO | ICANON)) == (ECHO | ICANON);
  }
  Child& top() { return *top_; }

  std::string output;

 private:
  bool has_sent(const std::string& text) {
    char bytes[4096];
    for (ssize_t got = 0; (got = read(outer_.get(), bytes, sizeof bytes)) > 0;) output.append(bytes, got);
    return contains(output, text);
  }

  detail::Fd outer_;
  detail::Fd inner_;
  std::optional<Child> top_;
};

const std::string kRestored = "\x1b[?1049l";

}  // namespace

TEST_CASE("without a terminal, top prints positions and each client's lag") {
  const Sandbox box;
  CHECK(contains(box.ok({"top", "--interval", "0.01"}), "no objects"));
  box.create("hits", "counter");
  box.create("other", "kv");
  Counter slow{"hits"};
  slow.add(1);
  Counter fast{"hits"};
  for (int i = 0; i < 41; ++i) fast.add(1);
  box.ok({"checkpoint", "hits"});

  const std::string text = box.ok({"top", "--interval", "0.01", "--object", "hits"});
  CHECK(is_plain(text));
  CHECK(!contains(text, "other"));
  const auto object = row(text, "hits");
  CHECK(std::vector(object.begin() + 6, object.begin() + 10) ==
        std::vector<std::string>{"42", "42", "42", "2"});
  CHECK(row(text, "hits", 1) == std::vector<std::string>{"hits", "0", cat(getpid()), "idle", "0", "41"});
  CHECK(row(text, "hits", 2).back() == "0");

  CHECK(box.cli({"top", "--object", "missing"}).status == 1);
  CHECK(box.cli({"top", "--interval", "0"}).status == 2);
}

TEST_CASE("top shows the rate of a busy object") {
  const Sandbox box;
  box.create("hits", "counter");
  const Child writer([] {
    for (Counter hits{"hits"};; usleep(1000)) hits.add(1);
  });
  CHECK(eventually([&] {
    const std::string text = box.ok({"top", "--interval", "0.1"});
    const double rate = std::stod(row(text, "hits").at(3));
    return rate > 0 && rate <= 1000 && row(text, "hits", 1).at(4) != "0";
  }));
}

TEST_CASE("top gives the terminal back however it is ended") {
  const Sandbox box;
  const std::function<void(Window&)> endings[] = {
      [](Window& window) { window.type("q"); },
      [](Window& window) { window.type("\x03"); },
      [](Window& window) { kill(window.top().pid(), SIGTERM); },
      [](Window& window) {
        window.type("\x1a");
        REQUIRE(waitpid(window.top().pid(), nullptr, WUNTRACED) > 0);
        CHECK(window.echoes());
        REQUIRE(window.shows(kRestored));
        window.output.clear();
        window.top().resume();
        REQUIRE(window.shows("q quits"));
        window.type("q");
      },
  };
  for (const auto& end : endings) {
    Window window(24, 80);
    REQUIRE(window.shows("q quits"));
    CHECK(!window.echoes());
    end(window);
    REQUIRE(window.shows(kRestored));
    CHECK(window.top().wait() == 0);
    CHECK(window.echoes());
    CHECK(window.output.rfind("\x1b[?25h") > window.output.rfind("\x1b[?25l"));  // the cursor shows
  }
}

TEST_CASE("top ends when its terminal goes away") {
  const Sandbox box;
  Window window(24, 80);
  REQUIRE(window.shows("q quits"));
  window.hang_up();
  CHECK(window.top().wait() <= 1);
}

TEST_CASE("top draws UTF-8 in any locale, also on a terminal that terminfo does not know") {
  Sandbox box;
  box.create("hits", "counter");
  box.stop_daemon();
  daemon::set_status(detail::InstanceDirectory(), "hits", shm::Status::failed, "Zo\xc3\xab \xe6\x97\xa5");
  Window window(24, 80, "no-such-terminal");
  CHECK(window.shows("hits: Zo\xc3\xab \xe6\x97\xa5"));
}

TEST_CASE("top fits a small window, scrolls, and follows a resize") {
  const Sandbox box;
  for (int i = 0; i < 6; ++i) box.create(cat(std::string(100, 'n'), i), "counter");
  Window window(5, 30);
  REQUIRE(window.shows("(3/7)"));
  CHECK(contains(window.output, "OBJECT    STATUS  OPS/S  FULL"));
  CHECK(!contains(window.output, "nn5"));
  window.type("\x1b[B");
  CHECK(window.shows_when_repainted("(4/7)"));
  window.type("\x1bOQ\x1bOB");  // F2, which ends in a Q, and the other form of the arrow
  CHECK(window.shows_when_repainted("(5/7)"));
  window.type("G");
  CHECK(window.shows_when_repainted("nn5"));
  CHECK(!contains(window.output, "CHECKPOINT"));
  window.resize(24, 160);
  CHECK(window.shows("CHECKPOINT"));
  window.resize(1, 1);
  window.type("kj q");
  CHECK(window.shows(kRestored));
  CHECK(window.top().wait() == 0);
}

TEST_CASE("top wraps an error, so that its remedy shows") {
  Sandbox box;
  box.create("hits", "counter");
  box.stop_daemon();
  daemon::set_status(detail::InstanceDirectory(), "hits", shm::Status::failed,
                     "a cause that takes up the line; and its remedy");
  Window window(24, 40);
  CHECK(window.shows("hits: a cause that takes up the line;"));
  CHECK(window.shows("and its remedy"));
  CHECK(!contains(window.output, "line; and"));
}

TEST_CASE("metrics follow the object and the daemon") {
  Sandbox box;
  check_with_promtool(box.ok({"metrics"}));
  box.create("hits", "counter");
  Counter hits{"hits", {.timeout = 1ms}};
  hits.add(1);
  CHECK(contains(box.ok({"metrics"}), "\nunilog_daemon_up 1\n"));
  CHECK(metric(box, "object_up") == "1");
  CHECK(metric(box, "appends_total") == "1");
  CHECK(metric(box, "clients") == "1");
  CHECK(metric(box, "full_log_waits_total") == "0");

  box.kill_daemon();
  CHECK(error_of([&] {
          for (;;) hits.add(1);
        }) == Errc::log_full);
  CHECK(contains(box.ok({"metrics"}), "\nunilog_daemon_up 0\n"));
  CHECK(metric(box, "object_up") == "0");
  CHECK(metric(box, "appends_total") == cat(hits.get()));
  CHECK(metric(box, "full_log_waits_total") == "1");
  CHECK(std::stod(metric(box, "log_used_ratio")) > 0.9);

  // A client that is paused while it waits for room, far behind the tail.
  Child waiter([] { Counter{"hits"}.add(1); });
  REQUIRE(eventually([&] { return metric(box, "full_log_waits_total") == "2"; }));
  waiter.pause();
  CHECK(metric(box, "passed_clients_total") == "0");
  box.start_daemon();
  box.ok({"checkpoint", "hits"});
  CHECK(metric(box, "passed_clients_total") == "1");
  waiter.resume();
  CHECK(waiter.wait() == 0);

  box.kill_daemon();  // or the keeper would help first
  CHECK(metric(box, "helped_appends_total") == "0");
  const detail::Attachment stalled(detail::InstanceDirectory(), "hits", detail::Attachment::Purpose::writer);
  announce_tick(stalled);
  for (std::uint32_t turn = 0; turn <= stalled.object().log.geometry().slots; ++turn) hits.add(1);
  CHECK(metric(box, "announced_appends_total") == "1");
  CHECK(metric(box, "helped_appends_total") == "1");
  check_with_promtool(box.ok({"metrics"}));

  unlink(box.segment_path("hits").c_str());
  CHECK(contains(box.ok({"metrics"}), R"(status="unavailable")"));
  CHECK(!contains(box.ok({"metrics"}), "unilog_appends_total{"));
}

TEST_CASE("stat, top and metrics count a kv's items and lookups, also while the daemon is down") {
  Sandbox box;
  box.create("hits", "kv", {"--max-bytes", "1M"});
  box.create("plain", "counter");
  Kv kv{"hits", {.access = Access::shared}};
  for (const char* key : {"a", "b"}) kv.put(key, "1");
  box.ok({"checkpoint", "hits"});
  box.kill_daemon();
  kv.put("c", "1");
  for (const char* key : {"a", "b", "c", "c", "d"}) kv.get(key);

  const cli::TableSurvey table = box.stat("hits").table.value();
  CHECK(table.state_bytes > 0);
  CHECK(table.table_bytes > 0);
  CHECK(box.ok({"stat", "hits", "--json"})
            .ends_with(cat(R"("items":3,"state_bytes":)", table.state_bytes,
                           R"(,"evicted":0,"hits":4,"misses":1,"shared_copy":true,"table_bytes":)",
                           table.table_bytes, "}")));
  CHECK(row(box.ok({"stat", "hits"}), "shared_copy").at(1) == "yes");
  CHECK(!contains(box.ok({"stat", "plain"}), "items"));
  const auto shown = row(box.ok({"top", "--interval", "0.01"}), "hits", 1);
  CHECK(shown.at(1) == "3");
  CHECK(std::vector(shown.end() - 4, shown.end()) == std::vector<std::string>{"1M", "0", "4", "1"});
  CHECK(metric(box, "items") == "3");
  CHECK(metric(box, "state_bytes") == cat(table.state_bytes));
  CHECK(metric(box, "evicted_total") == "0");
  CHECK(metric(box, "hits_total") == "4");
  CHECK(metric(box, "misses_total") == "1");
  CHECK(!contains(box.ok({"metrics"}), R"(unilog_items{object="plain"})"));
  check_with_promtool(box.ok({"metrics"}));
}

TEST_CASE("stat gives the keeper's last totals of a kv whose table cannot be read") {
  Sandbox box;
  box.create("hits", "kv");
  Kv{"hits"}.put("a", "1");
  box.ok({"checkpoint", "hits"});
  box.kill_daemon();
  Kv{"hits"}.put("b", "1");
  const std::string path = box.segment_path("hits") + detail::kTableSuffix;
  SUBCASE("failed") {
    daemon::set_status(detail::InstanceDirectory(), "hits", shm::Status::failed, "a cause");
  }
  SUBCASE("moved") { daemon::set_status(detail::InstanceDirectory(), "hits", shm::Status::moved, ""); }
  SUBCASE("overwritten") { write_file(path, std::string(1 << 16, 'x')); }
  SUBCASE("cut short") { write_file(path, "x"); }
  SUBCASE("removed") { unlink(path.c_str()); }
  CHECK(row(box.ok({"stat", "hits"}), "items").at(1) == "1");
}

TEST_CASE("a type's name, a leader's and an error stay text in every output") {
  Sandbox box;
  box.stop_daemon();
  const detail::InstanceDirectory instance;
  detail::TypeDescription type = detail::builtin_type("counter")->description;
  type.name = kHostile;
  daemon::create_object(instance, "odd", daemon::make_manifest(type, {.log_size = 1 << 20}, 0600));
  daemon::set_status(instance, "odd", shm::Status::failed, kHostile);
  daemon::RoleStore(instance.object_dir("odd"))
      .write(detail::Role{.lineage = {.leader = kHostile}, .problem = kHostile}, instance.manifest("odd"));

  using Words = std::vector<std::string>;
  for (const Words& command : {Words{"ls"},
                               {"ls", "--json"},
                               {"stat", "odd"},
                               {"stat", "odd", "--json"},
                               {"top", "--interval", "0.01"},
                               {"metrics"},
                               {"doctor"},
                               {"doctor", "--json"},
                               {"call", "odd", kHostile},
                               {"stat", kHostile},
                               {kHostile}}) {
    const Output output = box.cli(command);
    CHECK_MESSAGE(is_plain(output.out + output.err), detail::printable(command[0]));
    CHECK_MESSAGE(contains(output.out + output.err, "x1b]0;x"), detail::printable(command[0]));
  }
  check_with_promtool(box.ok({"metrics"}));

  Window window(24, 200);
  CHECK(window.shows("odd: \\x1b]0;x"));
  CHECK(!contains(window.output, "\x1b]"));

  box.start_daemon();
  CHECK(eventually([&] { return contains(box.daemon_log(), "\\x1b]0;x"); }));
  CHECK(is_plain(box.daemon_log()));
}

TEST_CASE("any bytes go out through call and dump, and back in through call") {
  const Sandbox box;
  box.create("from", "kv");
  box.create("to", "kv");
  std::string every_byte;
  for (int byte = 0; byte < 256; ++byte) every_byte += static_cast<char>(byte);
  for (const std::string& value : {every_byte, every_byte.substr(0, 128), kHostile, std::string(),
                                   std::string("\xc2\x9b[2J"), std::string(R"({"base64":"AA=="})")}) {
    Kv{"from"}.put("key", value);
    const std::string json = box.ok({"call", "from", "get", "key"});
    CHECK(is_plain(json));
    box.ok({"call", "--json", "to", "put", R"("key")", json});
    CHECK(Kv{"to"}.get("key") == value);
    CHECK(contains(box.ok({"dump", "to", "--json"}), cat(R"("args":["key",)", json, "]")));

    std::string escapes;
    for (const unsigned char byte : value) escapes += "\\x" + detail::hex_text(byte).substr(14);
    box.ok({"call", "to", "-"}, cat("put line $'", escapes, "'\n"));
    CHECK(Kv{"to"}.get("line") == value);
  }
  CHECK(is_plain(box.ok({"dump", "to"})));
}

TEST_CASE("lines in a code page keep their bytes, with one warning") {
  const Sandbox box;
  box.create("names", "kv");
  const Output output = box.cli({"call", "names", "-"}, "put a Zo\xc3\xab\nput b Zo\xeb\nput c Zo\xeb\n");
  CHECK(output.status == 0);
  CHECK(contains(output.err, "line 2 is not UTF-8"));
  CHECK(!contains(output.err, "line 3"));
  CHECK(Kv{"names"}.get("b") == "Zo\xeb");
}

TEST_CASE("the daemon tells its service manager when it is ready and when it stops") {
  Sandbox box;
  box.stop_daemon();
  for (const std::string& name : {box.scratch("notify"), "@" + box.scratch("notify")}) {
    sockaddr_un address{.sun_family = AF_UNIX};
    name.copy(address.sun_path, sizeof address.sun_path);
    if (name[0] == '@') address.sun_path[0] = '\0';
    const detail::Fd manager(socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0));
    REQUIRE(bind(manager.get(), reinterpret_cast<sockaddr*>(&address),
                 offsetof(sockaddr_un, sun_path) + name.size()) == 0);
    const auto next = [&] {
      char text[64] = {};
      return recv(manager.get(), text, sizeof text - 1, MSG_DONTWAIT) > 0 ? std::string(text) : "";
    };
    box.start_daemon([&] { setenv("NOTIFY_SOCKET", name.c_str(), 1); });
    CHECK(next() == "READY=1");
    CHECK(next().empty());
    CHECK(box.stop_daemon() == 0);
    CHECK(next() == "STOPPING=1");
  }
  box.start_daemon([&] { setenv("NOTIFY_SOCKET", box.scratch("nobody").c_str(), 1); });
  CHECK(contains(box.daemon_log(), "cannot notify the service manager"));
}

TEST_CASE("stat, top and metrics show the jobs and the payloads of a work queue") {
  Sandbox box;
  box.create("hits", "workqueue", {"--max-attempts", "1", "--max-bytes", "2M"});
  CHECK(contains(box.ok({"stat", "hits", "--json"}), R"("dead":0,"oldest_age_ms":null)"));
  std::string calls = "push a\nreserve\nrelease 1\n";
  for (const auto& [lines, count] :
       {std::pair{"push b\nreserve 3600000\n", 2}, {"push c 3600000\n", 3}, {"push d\n", 3}})
    for (int i = 0; i < count; ++i) calls += lines;
  box.ok({"call", "hits", "-"}, calls + "push " + std::string(128 << 10, 'e'));
  REQUIRE(eventually([&] { return box.stat("hits").jobs.value().oldest_age_ms > 0U; }));

  const std::string stat = box.ok({"stat", "hits", "--json"});
  CHECK(contains(stat, R"("ready":4,"reserved":2,"delayed":3,"dead":1,"oldest_age_ms":)"));
  CHECK(contains(stat, R"("uncounted":0,"payload_bytes":131072,"payload_budget":2097152)"));
  std::vector<std::string> shown = row(box.ok({"top", "--count", "1"}), "hits", 1);
  CHECK(shown.at(5).ends_with("s"));
  shown.erase(shown.begin() + 5);
  CHECK(shown == std::vector<std::string>{"hits", "4", "2", "3", "1", "128K", "2M"});
  for (const auto& [name, value] : {std::pair{"jobs_ready", "4"},
                                    {"jobs_reserved", "2"},
                                    {"jobs_delayed", "3"},
                                    {"jobs_dead", "1"},
                                    {"payload_bytes", "131072"},
                                    {"payload_budget_bytes", "2097152"}})
    CHECK(metric(box, name) == value);
  CHECK(std::stod(metric(box, "oldest_job_age_seconds")) > 0);
  check_with_promtool(box.ok({"metrics"}));

  box.kill_daemon();
  box.ok({"call", "hits", "push", "f"});
  const cli::JobSurvey stale = box.stat("hits").jobs.value();
  CHECK(stale.ready == 4);
  CHECK(stale.uncounted == 1);
  box.start_daemon();
  CHECK(eventually([&] { return box.stat("hits").jobs.value().ready == 5; }));
}
