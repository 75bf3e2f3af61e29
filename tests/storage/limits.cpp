// What is written at a limit can be read, and a response has one.
#include <sys/resource.h>

#include <unilog/kv.hpp>
#include <unilog/queue.hpp>

#include "daemon/maintenance/backup.hpp"
#include "tests/storage/helpers.hpp"

namespace unilog::test {
namespace {

using namespace unilog::detail;

std::string entry_of(std::size_t size) {
  Request request;
  request.begin(0, false).raw(std::string(size, 'x'));
  request.finish(false);
  return std::string(request.from_slot(0));
}

}  // namespace

TEST_SUITE_BEGIN("limits");

TEST_CASE("a backup of a journal block that unpacks to megabytes restores") {
  Sandbox box;
  box.create("q", "queue", {"--durability", "async", "--log-size", "64M"});
  Queue queue("q");
  queue.push("first");
  box.stop_daemon();
  for (int i = 0; i < 600'000; ++i) queue.post<&Queue::State::pop>();
  queue.push("last");
  box.start_daemon();
  queue.flush();
  box.ok({"backup", "q", box.scratch("file")});
  check_says(box, {"restore", box.scratch("file"), "copy"}, 0, "restored with 600002 entries");
  CHECK(Queue("copy").pop() == "last");
}

TEST_CASE("a journal can be read back, whatever the size of a run") {
  Sandbox box;
  fs::create_directory(box.scratch("history"));
  PosixDirectory files(box.scratch("history"));
  const History history{files, 1};
  std::string bytes = entry_of(100 << 10);  // leaves a block open
  std::uint32_t count = 1;
  for (; count < 12; ++count) bytes += entry_of((1 << 20) - 8 * (count % 2));
  daemon::JournalWriter writer(history, Durability::memory, {});
  writer.add({bytes, count});
  writer.close();
  std::string read;
  CHECK(scan_journal(history, 0, [&](shm::Run run) { read += run.bytes; }).position == count);
  CHECK((read == bytes));
}

TEST_CASE("the check of a backup finds a fault anywhere in it") {
  const Sandbox box;
  box.create("hits", "counter");
  add_ones(box, "hits", 100);
  box.ok({"backup", "hits", box.scratch("file")});
  const auto check = [&] {
    daemon::Backup(PosixDirectory(box.scratch("")).open("file", Directory::Open::read), "file").check();
  };
  CHECK(error_of(check) == Errc{});
  flip_byte(box.scratch("file"), fs::file_size(box.scratch("file")) - 1);
  CHECK(error_of(check) == Errc::damaged);
}

TEST_CASE("a response past the limit is refused alike everywhere, and its writes stand") {
  Sandbox box;
  box.stop_daemon();
  box.start_daemon([] {
#ifndef __SANITIZE_ADDRESS__
    const rlimit limit{1 << 30, 1 << 30};
    setrlimit(RLIMIT_AS, &limit);
#endif
  });
  box.create("k", "kv", {"--log-size", "32M"});
  const pid_t keeper = box.keeper_pid("k");
  for (const Access access : {Access::replica, Access::remote}) {
    Kv kv("k", {.access = access});
    // A batch's response is a byte, and for each `get` a frame, two bytes, the length and the value.
    constexpr std::size_t kExact = (kLargestResponse - 1) / 17 - 9;
    kv.put("big", std::string(kExact, 'x'));
    kv.put("last", std::string(kLargestResponse - 1 - 16 * (kExact + 9) - 9, 'x'));
    Batch<Kv::State> batch;
    for (int i = 0; i < 16; ++i) batch.add<&Kv::State::get>("big");
    batch.add<&Kv::State::get>("last");
    CHECK(error_of([&] { kv.call(batch); }) == Errc{});
    kv.put("last", *kv.get("last") + "x");
    CHECK(error_of([&] { kv.call(batch); }) == Errc::too_large);

    kv.del("after");
    for (int i = 0; i < 3000; ++i) batch.add<&Kv::State::get>("big");
    batch.add<&Kv::State::incr>("after", 7);
    CHECK(contains(message_of(Errc::too_large, [&] { kv.call(batch); }), "writes took effect"));
    CHECK(kv.get("after") == "7");
  }
  box.ok({"checkpoint", "k"});
  CHECK(fs::file_size(box.history_dir("k") + "/checkpoint") < 3 << 20);
  CHECK(box.keeper_pid("k") == keeper);
  check_says(box, {"verify", "k"}, 0, "k: ok");
}

TEST_CASE("an earlier checkpoint's response past the limit is dropped when it is loaded") {
  Writer checkpoint;
  checkpoint.write(Time{});
  checkpoint.write(std::vector{std::pair{std::uint64_t{5}, std::string(kLargestResponse + 1, kReturned)}});
  checkpoint.length(0);
  checkpoint.write(Queue::State{{"kept"}});
  Reader in(checkpoint.bytes());
  Replica replica(erased<Queue::State>());
  replica.load(in, 5);
  CHECK(was_dropped(replica.response(0, 4).value()));
  CHECK(static_cast<const Queue::State*>(replica.state())->values.front() == "kept");
}

TEST_SUITE_END();

}  // namespace unilog::test
