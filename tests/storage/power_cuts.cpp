// The keeper on a disk that loses power at every step.
#include <doctest/doctest.h>

#include <filesystem>
#include <unilog/kv.hpp>
#include <unilog/queue.hpp>

#include "daemon/base/diagnostics.hpp"
#include "libclient/core/os/posix_files.hpp"
#include "libclient/core/os/text.hpp"
#include "libclient/core/protocol/replica_driver.hpp"
#include "libclient/core/types/builtin_types.hpp"
#include "tests/storage/rig.hpp"
#include "tests/support/disk.hpp"
#include "tests/support/sandbox.hpp"

namespace unilog::test {
namespace {

const Type& queue_type() { return *builtin_type("queue"); }

struct Killed {};

struct Plan {
  Durability durability = Durability::sync;
  std::uint64_t log_size = 2048;  // a checkpoint every few groups
  std::size_t value_bytes = 20;
  unsigned rounds = 30;
  unsigned quiet_rounds = 0;  // before the first power cut
  unsigned failures_in_100 = 0;
  unsigned kills_in_100 = 0;
  unsigned next_lives_in_100 = 2;  // of the cuts: work goes on from what is left, with cuts of its own
  bool Disk::*lie = nullptr;
  const char* type = "queue";  // or "kv", which is saved in slices
};

// From one boot on. The state of a queue shows each entry's presence, count and order. That of a kv has the
// last few values, under keys that take turns.
class Life {
 public:
  Life(Plan plan, const Disk::Files& files, std::deque<std::string> pushed, std::uint64_t acknowledged,
       std::uint64_t seed)
      : plan_(plan),
        random_(seed),
        disk_(files, random_()),
        pushed_(std::move(pushed)),
        acknowledged_(acknowledged),
        rig_(disk_, type(), {.log_size = plan_.log_size, .durability = plan_.durability, .retain = 600},
             pushed_.size()) {
    if (plan_.lie != nullptr) disk_.*plan_.lie = true;
  }

  // Throws if a power cut breaks a promise. Returns how many there were.
  std::uint64_t run() {
    for (unsigned round = 0; round < plan_.quiet_rounds; ++round) work(1, 100ms);
    disk_.failures_in_100 = plan_.failures_in_100;
    disk_.on_step = [&](bool before) {
      if (before && chance(plan_.kills_in_100)) throw Killed{};
      cut_power();
    };
    for (unsigned round = 0; round < plan_.rounds; ++round) {
      work(random_() % 7, chance(50) ? 1ms : 260ms);
      if (rig_.has_keeper() && chance(5)) rig_.keeper().request_checkpoint();
      cut_power();
    }
    disk_.failures_in_100 = plan_.kills_in_100 = 0;
    work(0, 1s);
    rig_.keeper().close();
    if (rig_.durable() != pushed_.size()) throw std::runtime_error("a clean shutdown left entries out");
    cut_power();
    return cuts_;
  }

 private:
  bool chance(unsigned in_100) { return random_() % 100 < in_100; }

  static constexpr std::size_t kKeys = 40;
  const Type& type() const { return *builtin_type(plan_.type); }
  bool is_queue() const { return &type() == &queue_type(); }
  static std::string key_of(std::size_t position) { return std::to_string(position % kKeys); }

  void check_is_prefix(const Replica& replica) const {
    const std::size_t count = replica.position();
    bool same = count <= pushed_.size();
    if (is_queue()) {
      const auto& values = static_cast<const QueueState*>(replica.state())->values;
      same = same && values.size() == count && std::equal(values.begin(), values.end(), pushed_.begin());
    } else {
      const auto& kv = *static_cast<const KvState*>(replica.state());
      same = same && kv.size() == std::min(count, kKeys);
      for (std::size_t at = count - kv.size(); same && at < count; ++at)
        same = kv.get(key_of(at)) == pushed_[at];
    }
    if (!same) throw std::runtime_error("what was recovered is not a prefix of what was pushed");
  }

  void work(std::uint64_t pushes, std::chrono::milliseconds later) {
    for (std::size_t size = 0; pushes > 0; --pushes) {
      if (size == 0 || chance(30)) size = 1 + random_() % plan_.value_bytes;  // the others make packs
      std::string value = std::to_string(random_());
      value.resize(size, 'v');
      const std::string key = is_queue() ? "" : encode(key_of(pushed_.size()));
      if (rig_.post(key + encode(value))) pushed_.push_back(std::move(value));
    }
    try {
      if (!rig_.has_keeper()) rig_.start_keeper();
      rig_.step(later);
    } catch (const Killed&) {
      rig_.kill_keeper();
    } catch (const Error& error) {
      if (rig_.has_keeper() || error.code() != Errc::system) throw;
    }
  }

  void cut_power() {
    ++cuts_;
    // What `flush` waits for, and under `sync` every write. There, a read counts too.
    acknowledged_ = std::max(acknowledged_, rig_.durable());
    if (plan_.durability == Durability::sync) {
      reader_.refresh();
      acknowledged_ = std::max(acknowledged_, read_.position());
    }
    const Disk::Files files = disk_.after_power_cut();
    Disk rebooted(files);
    const History history{rebooted, Rig::kId};
    Replica replica(type());
    if (const auto checkpoint = history.open_checkpoint()) load_checkpoint(*checkpoint, replica);
    check_is_prefix(replica);  // the journal could hide a checkpoint that has later values
    daemon::recover(history, replica);
    if (replica.position() < acknowledged_) {
      throw std::runtime_error(
          cat(acknowledged_, " entries were acknowledged, and ", replica.position(), " recovered"));
    }
    check_is_prefix(replica);
    if (!chance(plan_.next_lives_in_100)) return;
    Plan next = plan_;
    next.rounds = 4;
    next.quiet_rounds = next.next_lives_in_100 = 0;
    cuts_ += Life(next, files,
                  {pushed_.begin(), pushed_.begin() + static_cast<std::ptrdiff_t>(replica.position())},
                  acknowledged_, random_())
                 .run();
  }

  Plan plan_;
  std::mt19937_64 random_;
  Disk disk_;
  std::deque<std::string> pushed_;
  std::uint64_t acknowledged_;
  Rig rig_;
  Replica read_{type()};
  ReplicaDriver reader_{rig_.object(), read_, nullptr, 1s};
  std::uint64_t cuts_ = 0;
};

std::uint64_t live(const Plan& plan, unsigned lives) {
  static const std::uint64_t first_seed = (daemon::start_diagnostics("off"), seed());
  std::uint64_t cuts = 0;
  for (unsigned life = 0; life < lives; ++life) cuts += Life(plan, {}, {}, 0, first_seed + life).run();
  return cuts;
}

// A journal of one entry in each group, and where each group ends.
std::pair<Disk::Files, std::vector<std::size_t>> small_journal(bool vouched) {
  Disk disk;
  Rig rig(disk, queue_type(), {.log_size = 1 << 20, .durability = Durability::async});
  rig.start_keeper();
  std::vector<std::size_t> ends;
  for (const char* value : {"one", "two", "three and a bit"}) {
    rig.post(encode(std::string(value)));
    rig.keeper().flush();
    ends.push_back(disk.contents().at(journal_name(0)).size());
  }
  if (vouched) rig.keeper().close();
  return {disk.contents(), ends};
}

std::uint64_t recovered(const Disk::Files& files) {
  Disk disk(files);
  Replica replica(queue_type());
  return daemon::recover({disk, Rig::kId}, replica).end.position;
}

}  // namespace

TEST_SUITE_BEGIN("power_cuts");

TEST_CASE("a power cut at any step keeps each acknowledged entry exactly once") {
  for (const Durability durability : {Durability::sync, Durability::async}) {
    const unsigned lives = durability == Durability::sync ? 1 : 4;  // its padding makes each cut slow
    CHECK(live({.durability = durability}, lives) > 30);
    CHECK(live({.durability = durability, .failures_in_100 = 10}, lives) > 30);
    CHECK(live({.durability = durability, .failures_in_100 = 5, .kills_in_100 = 8}, lives) > 30);
  }
}

TEST_CASE("so does one at any step of a checkpoint that is saved in slices") {
  Plan plan{.durability = Durability::async, .log_size = 1024, .rounds = 60, .type = "kv"};
  CHECK(live(plan, 2) > 30);
  plan.failures_in_100 = plan.kills_in_100 = 4;
  CHECK(live(plan, 2) > 30);
}

TEST_CASE("so does a power cut at any step of a recovery") {
  CHECK(live({.durability = Durability::async, .rounds = 8, .failures_in_100 = 5, .next_lives_in_100 = 40},
             2) > 30);
}

TEST_CASE("so does one in a group of several blocks, or while a long journal goes on in a new file") {
  CHECK(live({.log_size = 4 << 20,
              .value_bytes = 64000,
              .rounds = 10,
              .failures_in_100 = 10,
              .kills_in_100 = 10,
              .next_lives_in_100 = 0},
             2) > 20);
  CHECK(live({.log_size = 1 << 30, .rounds = 8, .quiet_rounds = 16380, .next_lives_in_100 = 0}, 1) > 20);
}

TEST_CASE("the power cuts expose a disk that lies") {
  for (bool Disk::*lie :
       {&Disk::ignores_file_sync, &Disk::ignores_directory_sync, &Disk::hides_failed_sync}) {
    CHECK_THROWS(live({.failures_in_100 = 10, .lie = lie}, 50));
  }
}

TEST_CASE("a journal that is cut or zeroed from any byte on gives its whole groups") {
  const auto [files, ends] = small_journal(false);
  const std::string& whole = files.at(journal_name(0));
  for (std::size_t size = 0; size <= whole.size(); ++size) {
    CAPTURE(size);
    std::string left = whole.substr(0, size);
    CHECK(recovered({{journal_name(0), left}}) ==
          std::upper_bound(ends.begin(), ends.end(), size) - ends.begin());
    left.resize(whole.size());
    const std::size_t intact = std::mismatch(left.begin(), left.end(), whole.begin()).first - left.begin();
    CHECK(recovered({{journal_name(0), left}}) ==
          std::upper_bound(ends.begin(), ends.end(), intact) - ends.begin());
  }
}

TEST_CASE("damage to any byte of a committed group is reported with its place") {
  const auto [files, ends] = small_journal(true);
  for (std::size_t at = 0; at < ends.back(); ++at) {
    CAPTURE(at);
    Disk::Files damaged = files;
    damaged.at(journal_name(0))[at] ^= 0x10;
    const std::size_t entry = std::upper_bound(ends.begin(), ends.end(), at) - ends.begin();
    const std::size_t place = entry > 0 ? ends[entry - 1] : at < sizeof(FileHeader) ? 0 : sizeof(FileHeader);
    const std::string message = cat("disk/", journal_name(0), " is damaged at byte ", place, ": entry ",
                                    entry, " cannot be read, and later ones follow it");
    CHECK_THROWS_WITH(recovered(damaged), message.c_str());
  }
}

TEST_CASE("an async entry is committed within the interval, unasked") {
  Disk disk;
  Rig rig(disk, queue_type(), {.log_size = 1 << 20, .durability = Durability::async});
  rig.start_keeper();
  for (std::uint64_t count = 1; count <= 5; ++count) {
    REQUIRE(rig.post(encode(std::string("value"))));
    rig.step(1ms);
    rig.step(daemon::Keeper::kCommitInterval - 1ms);
    CHECK(recovered(disk.after_power_cut()) == count);
  }
}

TEST_CASE("while checkpoints fail the journal stops at its limit, and all is still committed") {
  const Sandbox sandbox;
  PosixDirectory files(sandbox.scratch("history"));
  std::filesystem::create_directory(files.path(""));
  const auto used = [&] {
    std::uint64_t bytes = 0;
    for (const std::string& name : files.list()) bytes += std::filesystem::file_size(files.path(name));
    return bytes;
  };
  Type forked_kv = *builtin_type("kv");
  forked_kv.begin_save = nullptr;
  Rig rig(files, forked_kv, {.log_size = 1 << 20});
  rig.checkpoints_fail = true;
  rig.start_keeper();
  const std::string put = encode(std::pair{std::string("key"), std::string(60000, 'v')});
  constexpr std::uint64_t kBound = (256 + 1) << 20;
  for (int refusals = 0; refusals < 100 && rig.object().log.tail() * put.size() < 2 * kBound;
       rig.step(300ms)) {
    if (!rig.post(put)) ++refusals;
  }
  CHECK(used() <= kBound);
  CHECK(files.list().size() < 30);
  CHECK(rig.durable() == rig.object().log.tail());
  CHECK(rig.object().log.notice() == "no checkpoint today");

  rig.checkpoints_fail = false;
  for (int round = 0; round < 20; ++round) rig.step(300ms);
  CHECK(rig.post(put));
  CHECK(used() < 17 << 20);
  CHECK(rig.object().log.notice().empty());
}

TEST_SUITE_END();

}  // namespace unilog::test
