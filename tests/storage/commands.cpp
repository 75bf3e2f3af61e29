// verify, upgrade, backup, restore and repair.
#include <fcntl.h>
#include <sys/stat.h>

#include <atomic>
#include <fstream>
#include <unilog/counter.hpp>
#include <unilog/queue.hpp>

#include "libclient/core/attach/attachment.hpp"
#include "libclient/core/protocol/proposer.hpp"
#include "tests/storage/helpers.hpp"
#include "tests/storage/ledger.hpp"
#include "tests/support/skip.hpp"

namespace unilog::test {
namespace {

// Checkpoints at 10 and 20, and 30 entries. The daemon is stopped.
void make_history(Sandbox& sandbox) {
  sandbox.create("hits", "counter", {"--durability", "async"});
  for (int part = 0; part < 3; ++part) {
    if (part > 0) sandbox.ok({"checkpoint", "hits"});
    for (int i = 0; i < 2; ++i) {
      Counter hits("hits");
      for (int j = 0; j < 5; ++j) hits.add(1);
      hits.flush();
    }
  }
  sandbox.stop_daemon();
}

std::string journal(const Sandbox& sandbox, std::uint64_t first) {
  return sandbox.history_dir("hits") + "/" + detail::journal_name(first);
}

const Options kSmall{.settings = {.log_size = 1 << 20, .durability = Durability::async}};

}  // namespace

TEST_SUITE_BEGIN("commands");

TEST_CASE("verify and backup work under writes that keep removing history") {
  const Sandbox sandbox;
  sandbox.create("hits", "counter", {"--retain", "0"});
  const auto done = make_shared_across_forks<std::atomic<std::int64_t>>();
  const Child writer([&] {
    for (Counter hits("hits");; usleep(1000)) {
      for (int i = 0; i < 1000; ++i) *done = hits.add(1);
    }
  });
  REQUIRE(eventually([&] { return sandbox.stat("hits").checkpoint > 0; }));
  for (int round = 0; round < 5; ++round) {
    check_says(sandbox, {"verify", "hits"}, 0, "hits: ok");
    const std::int64_t before = *done;
    CHECK(sandbox.cli({"backup", "hits", sandbox.scratch("file"), "--force"}).err.empty());
    sandbox.ok({"restore", sandbox.scratch("file"), "copy"});
    const std::int64_t value = Counter("copy").get();
    CHECK(value >= before);
    CHECK(value == sandbox.stat("copy").tail);
    sandbox.ok({"rm", "copy"});
  }
}

TEST_CASE("verify exposes a type that is not deterministic") {
  Sandbox sandbox({"--plugin", kPlugin});
  for (const std::string method : {"pid", "clock", "dice", "answer"}) {
    sandbox.create(method, "fickle");
    sandbox.ok({"call", method, "-"}, "steady\nsteady\n" + method + "\nsteady\n");
    check_says(sandbox, {"verify", method}, 1, "two replays of entry 2 (" + method + ") give different");
  }
  sandbox.ok({"checkpoint", "pid"});
  sandbox.create("steady", "fickle");
  sandbox.ok({"call", "steady", "steady"});
  sandbox.stop_daemon();
  check_says(sandbox, {"verify", "pid"}, 1, "--plugin");
  check_says(sandbox, {"verify", "pid", "--plugin", kPlugin}, 1, "entries 0 to 3 gives another state than");
  check_says(sandbox, {"verify", "steady", "--plugin", kPlugin}, 0, "steady: ok");
  check_says(sandbox, {"verify", "missing"}, 1, "no object");
}

TEST_CASE("verify that is killed, as for want of memory, finds no fault in the object") {
  Sandbox sandbox({"--plugin", kPlugin});
  sandbox.create("doomed", "fickle");
  sandbox.stop_daemon();
  Shared<Fickle>("doomed").post<&Fickle::die>();
  const Output output = sandbox.cli({"verify", "doomed", "--plugin", kPlugin});
  CHECK(output.status == 1);
  CHECK(output.err == "unilog: the process at work was killed by SIGKILL\n");
}

TEST_CASE("upgrade keeps every acknowledged write, and old handles are told") {
  const Sandbox sandbox({"--plugin", kPlugin});
  Shared<Ledger1> old("book", kSmall);
  const std::uint64_t id = sandbox.stat("book").manifest.id;
  const auto done = make_shared_across_forks<std::atomic<std::int64_t>>();
  Child writer([&] {
    Shared<Ledger1> book("book");
    const Errc code = error_of([&] {
      for (;; usleep(50)) *done = book.call<&Ledger1::choose>();
    });
    expect(code == Errc::type_mismatch || code == Errc::outcome_unknown);
  });
  REQUIRE(eventually([&] { return *done > 100; }));
  check_says(sandbox, {"upgrade", "book"}, 0, "from version 1 of ledger to version 3");
  CHECK(writer.wait() == 0);
  const Ledger3 state = Shared<Ledger3>("book").read([](const Ledger3& ledger) { return ledger; });
  CHECK(state.currency == "EUR");
  CHECK(state.cents >= *done * 100);
  CHECK(state.cents <= (*done + 1) * 100);
  CHECK(sandbox.stat("book").manifest.id != id);
  CHECK_THROWS_WITH(old.call<&Ledger1::add>(1),
                    doctest::Contains("rebuild this program with the newer type"));
  check_says(sandbox, {"upgrade", "book"}, 0, "the newest that is loaded");
  check_says(sandbox, {"upgrade", "book", "--plugin", kPlugin}, 2, "leave out --plugin");
}

TEST_CASE("an upgrade that throws, crashes or is killed leaves the object working") {
  Sandbox sandbox({"--plugin", kPlugin});
  Shared<Ledger1> book("book", kSmall);
  book.call<&Ledger1::add>(-1);
  check_says(sandbox, {"upgrade", "book"}, 1, "stays as it was: the upgrade to version 2 threw: in debt");
  CHECK(book.call<&Ledger1::add>(14) == 13);
  check_says(sandbox, {"upgrade", "book"}, 1, "stays as it was");
  CHECK(book.call<&Ledger1::add>(1) == 14);

  for (const bool killed : {true, false}) {
    Child command([&] { expect(sandbox.cli({"upgrade", "book"}).status == 1); });
    REQUIRE(eventually([&] { return sandbox.stat("book").status == "moved"; }));
    check_says(sandbox, {"upgrade", "book"}, 1, "is being upgraded");
    if (killed) sandbox.kill_daemon();
    if (!killed) CHECK(sandbox.stop_daemon() == 0);
    CHECK(command.wait() == 0);
    sandbox.start_daemon();
    CHECK(book.call<&Ledger1::add>(0) == 14);
  }
  CHECK(book.call<&Ledger1::add>(1) == 15);
  sandbox.kill_daemon();
  CHECK(book.call<&Ledger1::add>(1) == 16);
  check_says(sandbox, {"upgrade", "book", "--plugin", kPlugin}, 0, "upgraded");
  CHECK(Shared<Ledger3>("book").call<&Ledger3::add>(0) == 1600);
}

TEST_CASE("a backup restores under any name and at any retained position") {
  Sandbox sandbox;
  make_history(sandbox);
  add_ones(sandbox, "hits", 3);  // these are in the segment only
  const std::string file = sandbox.scratch("hits.backup");
  check_says(sandbox, {"backup", "hits", file}, 0, "after 33 entries");
  CHECK(fs::status(file).permissions() == fs::perms{0600});
  check_says(sandbox, {"backup", "hits", file}, 1, "--force");
  check_says(sandbox, {"backup", "hits", sandbox.scratch("no/such/dir")}, 1, "there is no directory");
  check_says(sandbox, {"backup", "hits", "-"}, 2, "must name a file");
  check_says(sandbox, {"backup", "hits", sandbox.dir() + "/objects/hits/manifest", "--force"}, 2,
             "the daemon's own");
  check_says(sandbox, {"restore", file}, 1, "exists");
  for (const std::string at : {"0", "7", "10", "20", "31", "33"}) {
    if (at == "20") sandbox.start_daemon();
    sandbox.ok({"restore", file, "at" + at, "--at", at});
    CHECK(Counter("at" + at).add(1) == std::stoi(at) + 1);
    check_says(sandbox, {"verify", "at" + at}, 0, ": ok");
  }
  check_says(sandbox, {"restore", file, "late", "--at", "34"}, 1, "choose one from 0 to 33");

  const std::string dump = sandbox.ok({"dump", "hits"});
  sandbox.ok({"rm", "hits"});
  sandbox.ok({"restore", file, "--durability", "sync"});
  CHECK(sandbox.ok({"dump", "hits"}) == dump);
  CHECK(sandbox.stat("hits").manifest.durability == Durability::sync);
  CHECK(sandbox.stat("hits").manifest.log_size == 1 << 20);

  sandbox.stop_daemon();
  fs::remove(journal(sandbox, 0));
  sandbox.ok({"backup", "hits", file, "--force"});
  check_says(sandbox, {"restore", file, "early", "--at", "9"}, 1, "choose one from 10 to 33");
  flip_byte(file, fs::file_size(file) - 1);
  check_says(sandbox, {"restore", file, "broken"}, 1, "is damaged at byte");
  check_says(sandbox, {"restore", journal(sandbox, 10), "broken"}, 1, "does not start as a backup");
  CHECK(std::distance(fs::directory_iterator(sandbox.dir() + "/objects"), {}) == 7);
}

TEST_CASE("a backup that could lack entries does not replace a good one") {
  Sandbox sandbox;
  make_history(sandbox);
  const std::string file = sandbox.scratch("hits.backup");
  sandbox.ok({"backup", "hits", file});
  const std::string good = read_file(file);
  flip_byte(journal(sandbox, 0), 80);
  check_says(sandbox, {"backup", "hits", sandbox.scratch("other")}, 0, "after 30 entries");
  lose_segment(sandbox, "hits");
  SUBCASE("a damaged journal") { flip_byte(journal(sandbox, 20), 80); }
  SUBCASE("no history") { fs::remove_all(sandbox.history_dir("hits")); }
  check_says(sandbox, {"backup", "hits", file, "--force"}, 1, "could lack entries");
  CHECK(read_file(file) == good);
}

TEST_CASE("an interrupted backup or restore leaves nothing behind") {
  Sandbox sandbox;
  sandbox.create("jobs", "queue", {"--log-size", "16M"});
  Queue jobs("jobs");
  for (int i = 0; i < 40; ++i) jobs.push(std::string(500'000, 'v'));
  // The command may win the race, and then its result is whole.
  const auto interrupt = [&](const std::vector<std::string>& command, const std::string& dir) {
    const auto has_draft = [&] {
      const std::vector<std::string> names = detail::PosixDirectory(dir).list();
      return std::ranges::any_of(names, [](const std::string& name) { return name[0] == '.'; });
    };
    Child child([&] { exec(command); });
    while (!has_draft() && child.running()) usleep(100);
    if (child.running()) kill(child.pid(), SIGTERM);
    const int status = child.wait();
    CHECK(!has_draft());
    return status;
  };
  const std::string file = sandbox.scratch("file");
  const int status = interrupt({kCliPath, "backup", "jobs", file}, sandbox.scratch(""));
  CHECK(fs::exists(file) == (status != 1));
  sandbox.ok({"backup", "jobs", file, "--force"});
  interrupt({kCliPath, "restore", file, "copy"}, sandbox.dir() + "/objects");
}

TEST_CASE("repair and upgrade have a running keeper save what the files have lost") {
  Sandbox sandbox({"--plugin", kPlugin});
  sandbox.create("book", "ledger", {"--retain", "0"});
  Shared<Ledger1> old("old", {.settings = {.log_size = 1 << 20, .retain = 0}});
  old.call<&Ledger1::add>(1);
  add_ones(sandbox, "book", 5);
  for (const std::string name : {"book", "old"}) {
    sandbox.ok({"checkpoint", name});
    flip_byte(sandbox.history_dir(name) + "/checkpoint", 75);
  }
  int total = 5;
  SUBCASE("with no entry since the checkpoint") {}
  SUBCASE("with some") {
    add_ones(sandbox, "book", 3);
    total += 3;
  }
  check_says(sandbox, {"repair", "book"}, 1, "do not stop the daemon");
  check_says(sandbox, {"repair", "book", "--apply"}, 0, "its keeper saves the state first");
  check_says(sandbox, {"verify", "book"}, 0, "book: ok");
  CHECK(Shared<Ledger3>("book").call<&Ledger3::add>(0) == total);
  check_says(sandbox, {"upgrade", "old"}, 0, "upgraded");
  CHECK(Shared<Ledger3>("old").call<&Ledger3::add>(0) == 100);
}

TEST_CASE("dump follows an object whose repair uses positions again") {
  Sandbox sandbox;
  make_history(sandbox);
  const std::string path = sandbox.scratch("dump");
  const Child follower([&] {
    dup2(open(path.c_str(), O_WRONLY | O_CREAT, 0600), STDOUT_FILENO);
    exec({kCliPath, "dump", "hits", "--follow"});
  });
  REQUIRE(eventually([&] { return contains(read_file(path), "\n29 "); }));
  fs::remove(sandbox.history_dir("hits") + "/checkpoint");
  fs::remove(journal(sandbox, 10));
  check_says(sandbox, {"repair", "hits", "--apply"}, 0, "drop: entries 10 to 29");
  sandbox.start_daemon();
  Counter("hits").add(7);
  CHECK(eventually([&] { return read_file(path).ends_with("\n10  client 0  add 7\n"); }));
}

TEST_CASE("checkpoint says that it is waiting") {
  const Sandbox sandbox;
  sandbox.create("hits", "counter");
  const pid_t keeper = sandbox.keeper_pid("hits");
  kill(keeper, SIGSTOP);
  const std::string path = sandbox.scratch("errors");
  Child command([&] {
    dup2(open(path.c_str(), O_WRONLY | O_CREAT, 0600), STDERR_FILENO);
    exec({kCliPath, "checkpoint", "hits"});
  });
  CHECK(eventually([&] { return contains(read_file(path), "writing the checkpoint, 1 s"); }));
  kill(keeper, SIGCONT);
  CHECK(command.wait() == 0);
}

TEST_CASE("repair says what it would drop, and keeps the original") {
  Sandbox sandbox;
  make_history(sandbox);
  check_says(sandbox, {"verify", "hits"}, 0, "replayed 30 of 30 entries twice; checkpoints compared: 2");
  check_says(sandbox, {"repair", "hits", "--apply"}, 0, "nothing to repair");
  check_says(sandbox, {"repair", "hits", "--force"}, 1, "'unilog repair hits --apply --force' does this");
  const std::string checkpoint = sandbox.history_dir("hits") + "/checkpoint";
  std::string fault;
  std::string loss = "would drop: no entry";
  std::int64_t kept = 30;
  SUBCASE("a damaged journal") {
    lose_segment(sandbox, "hits");
    flip_byte(journal(sandbox, 20), 80);
    fault = ": entry 20 cannot be read";
    loss = "would drop: any entries from 20 on";
    kept = 20;
  }
  SUBCASE("a damaged journal whose entries the segment still has") {
    flip_byte(journal(sandbox, 20), 80);
    fault = ": entry 20 cannot be read";
  }
  SUBCASE("a damaged checkpoint") {
    flip_byte(checkpoint, 75);
    fault = "checkpoint is damaged at byte 40";
  }
  SUBCASE("a lost checkpoint, and a gap before it") {
    fs::remove(checkpoint);
    fs::remove(journal(sandbox, 10));
    fault = "entries 10 to 19 are missing";
    loss = "would drop: entries 10 to 29";
    kept = 10;
  }
  SUBCASE("a damaged segment") {
    std::fstream(sandbox.segment_path("hits"), std::ios::in | std::ios::out) << "scribble";
    fault = "does not start with a header";
    loss = "would drop: any entries from 30 on";
  }
  const std::string last_journal = read_file(journal(sandbox, 20));
  check_says(sandbox, {"verify", "hits"}, 1, fault);
  check_says(sandbox, {"repair", "hits"}, 1, loss);
  sandbox.start_daemon();
  check_says(sandbox, {"checkpoint", "hits"}, 1, "'unilog repair hits'");
  check_says(sandbox, {"repair", "hits", "--apply"}, 0, "repaired");
  CHECK(Counter("hits").add(1) == kept + 1);
  check_says(sandbox, {"verify", "hits"}, 0, "hits: ok");
  const fs::path original = *fs::directory_iterator(sandbox.dir() + "/originals");
  CHECK(read_file(original / "history" / detail::journal_name(20)) == last_journal);
}

TEST_CASE("repair of a lost segment waits until nobody uses it") {
  Sandbox sandbox;
  sandbox.create("hits", "counter");
  std::optional<Counter> hits(std::in_place, "hits");
  hits->add(5);
  sandbox.stop_daemon();
  lose_segment(sandbox, "hits");
  check_says(sandbox, {"repair", "hits", "--apply"}, 1, "second log");
  hits.reset();
  check_says(sandbox, {"repair", "hits", "--apply"}, 0, "repaired");
  CHECK(Counter("hits").get() == 5);
}

TEST_CASE("repair takes out a poison entry, and open handles start afresh") {
  Sandbox sandbox({"--plugin", kPlugin});
  Shared<Ledger1> book("book", kSmall);
  book.call<&Ledger1::add>(1);
  sandbox.stop_daemon();
  const detail::InstanceDirectory instance(sandbox.dir());
  const detail::Attachment attachment(instance, "book", detail::Attachment::Purpose::writer);
  detail::Proposer proposer(attachment.object(), *attachment.seat(), 0);
  detail::Request request;
  for (const std::uint8_t method : {1, 0, 1}) {
    request.begin(method, false).raw(method == 0 ? detail::encode(std::int64_t{10}) : "");
    request.finish(false);
    proposer.place(request, 1s);
  }
  sandbox.start_daemon();
  REQUIRE(eventually([&] { return sandbox.stat("book").status == "failed"; }));
  CHECK(contains(sandbox.stat("book").error, "unilog repair"));
  check_says(sandbox, {"verify", "book"}, 1, "crashes on entry 1");
  check_says(sandbox, {"repair", "book"}, 1,
             "would drop: the effect of entry 1\nwould drop: the effect of entry 3");
  check_says(sandbox, {"repair", "book", "--apply"}, 0, "repaired");
  CHECK(book.call<&Ledger1::add>(100) == 111);
}

TEST_CASE("root leaves nothing in a user's instance that is not the user's") {
  constexpr uid_t kUser = 65534;
  Sandbox sandbox;
  make_history(sandbox);
  const std::string theirs = sandbox.scratch("theirs");
  fs::create_directory(theirs);
  if (geteuid() != 0 || chown(theirs.c_str(), kUser, kUser) != 0) {
    SKIP("this needs root");
    return;
  }
  sandbox.ok({"backup", "hits", sandbox.scratch("file")});
  const mode_t mask = umask(077);
  CHECK(run({kCliPath, "--dir", theirs, "restore", sandbox.scratch("file"), "--mode", "0644"}).status == 0);
  CHECK(run({kCliPath, "--dir", theirs, "repair", "hits", "--apply", "--force"}).status == 0);
  umask(mask);
  const detail::InstanceDirectory instance(theirs);
  std::vector<fs::path> paths(fs::recursive_directory_iterator(theirs), {});
  paths.emplace_back("/dev/shm/" + cli::survey(instance, "hits").segment);
  for (const fs::path& path : paths) {
    CAPTURE(path);
    struct stat status {};
    CHECK((stat(path.c_str(), &status) == 0 && status.st_uid == kUser && (status.st_mode & 0600) == 0600));
  }
  CHECK(fs::status(paths.back()).permissions() == fs::perms{0644});
  fs::remove(paths.back());
  CHECK(fs::remove(paths.back().string() + ".owner"));
}

TEST_SUITE_END();

}  // namespace unilog::test
