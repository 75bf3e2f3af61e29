// A large `async` kv under constant writes, and then the cost of attaching to it and of recovering it.
#include <unistd.h>

#include <cstdio>
#include <sstream>

#include "bench/stores/unilog.hpp"
#include "bench/suites/suites.hpp"
#include "bench/suites/workload.hpp"

namespace bench {
namespace {

struct KeeperReading {
  // With its workers in the kernel, and any child that has ended.
  double user_seconds;
  double kernel_seconds;
  double written_bytes;
  double entries;
  double full_waits;
};

double field_of(const std::string& path, const std::string& field) {
  const std::string text = read_file(path);
  return std::stod(text.substr(text.find(field) + field.size()));
}

KeeperReading read_keeper(const Instance& instance) {
  const double full_waits = std::stod(instance.stat("full_waits"));
  const std::string pid = instance.stat("keeper_pid");
  const double entries = std::stod(instance.stat("tail"));
  const std::string line = read_file("/proc/" + pid + "/stat");
  std::istringstream fields{line.substr(line.rfind(')') + 1)};
  std::string skipped;
  for (int field = 3; field < 14; ++field) fields >> skipped;
  std::array<double, 4> ticks{};  // utime, stime, cutime, cstime
  for (double& count : ticks) fields >> count;
  if (!fields) throw std::runtime_error{"cannot read the CPU time of the keeper, process " + pid};
  const auto hertz = static_cast<double>(sysconf(_SC_CLK_TCK));
  return {(ticks[0] + ticks[2]) / hertz, (ticks[1] + ticks[3]) / hertz,
          field_of("/proc/" + pid + "/io", "write_bytes:"), entries, full_waits};
}

void await_next_checkpoint(const Instance& instance) {
  const std::string last = instance.stat("checkpoint");
  for (const auto start = Clock::now(); instance.stat("checkpoint") == last; nap(Seconds{0.25})) {
    if (seconds_since(start) > 300) throw std::runtime_error{"no checkpoint in five minutes of writes"};
  }
}

/// A millisecond's share of the writes at a time, each timed. What is late is made up for.
Loop writes_at(std::size_t rate) {
  if (rate == 0) return time_operations;
  return [rate](const Worker& worker, Driver& driver, Tally& tally) {
    for (const auto start = Clock::now(); worker.running(); nap(Seconds{0.001})) {
      const auto due = static_cast<std::uint64_t>(seconds_since(start) * static_cast<double>(rate));
      for (auto before = Clock::now(); tally.operations < due; ++tally.operations) {
        driver.step();
        const auto after = Clock::now();
        tally.waits.record(after - std::exchange(before, after));
      }
    }
  };
}

double private_bytes() { return field_of("/proc/self/status", "RssAnon:") * 1024; }

struct Attachment {
  double seconds;
  double bytes;
};

/// From opening a handle to its first answer.
Attachment attach(const Shape& shape, unilog::Access access) {
  return in_child([&] {
    const double before = private_bytes();
    const auto start = Clock::now();
    unilog::Kv kv{Instance::kObject, {.access = access, .timeout = std::chrono::minutes{10}}};
    Values{shape.value_size}.check(0, kv.get(Key{0}).value_or(""));
    const Attachment attachment{seconds_since(start), private_bytes() - before};
    if (kv.size() != shape.keys) throw std::runtime_error{"the object has lost or gained keys"};
    return attachment;
  });
}

/// As after a reboot, but with the files still in the page cache. The keeper gives the first answer.
double recover(Instance& instance, const Shape& shape) {
  const std::filesystem::path segment = instance.segment();
  instance.stop_daemon();
  if (!std::filesystem::exists(segment)) throw std::runtime_error{"cannot find the object's segment"};
  for (const std::filesystem::path& file : files_of(segment)) std::filesystem::remove(file);
  const auto start = Clock::now();
  instance.start_daemon();
  const double starting = seconds_since(start);
  return starting + attach(shape, unilog::Access::remote).seconds;
}

Sample measure(const Trial& trial) {
  const Workload workload = workload_of(trial);
  Unilog store{Durability::async, trial.settings};
  Instance& instance = store.instance();
  KeeperReading first{};
  KeeperReading last{};
  std::fputs("loading, ", stderr);
  const Loop loop = writes_at(trial.number("rate") / workload.processes);
  const Outcome outcome = drive(store, workload, loop, [&](const Crew&) {
    std::fputs("writing, ", stderr);
    await_next_checkpoint(instance);
    first = read_keeper(instance);
    nap(trial.length());
    await_next_checkpoint(instance);
    last = read_keeper(instance);
  });
  std::fputs("attaching, ", stderr);
  const Attachment replica = attach(workload.shape, unilog::Access::replica);
  std::fputs("recovering, ", stderr);
  const double recovery = recover(instance, workload.shape);

  const double entries = last.entries - first.entries;
  const auto raw_bytes = static_cast<double>(workload.shape.keys * (Key::kSize + workload.shape.value_size));
  return {outcome.per_second() / 1e6,
          outcome.total.waits.longest() / 1e6,
          last.full_waits - first.full_waits,
          (last.user_seconds - first.user_seconds) * 1e9 / entries,
          (last.kernel_seconds - first.kernel_seconds) * 1e9 / entries,
          (last.written_bytes - first.written_bytes) / entries,
          replica.bytes / raw_bytes,
          replica.seconds,
          recovery};
}

}  // namespace

Suite scale_suite() {
  return {
      .name = "scale",
      .summary =
          "A large state under constant writes, from the end of one checkpoint to the end of a later one",
      .peers = {"unilog-async"},
      .axes = {keys_axis({"1000000", "10000000"}),
               {"rate", "Writes offered a second; 0 is as many as it takes", {"500000", "0"}, 0, 100'000'000},
               processes_axis({"1"}),
               value_size_axis({"100"})},
      .metrics = {{"mops", "Million writes a second"},
                  {"longest_ms", "Longest wait, ms", true},
                  {"full_waits", "Waits for room", true},
                  {"user_ns", "Keeper, user ns an entry"},
                  {"kernel_ns", "Keeper, kernel ns an entry"},
                  {"written", "Bytes written an entry"},
                  {"memory_ratio", "Replica / raw bytes"},
                  {"attach_s", "Attach, s"},
                  {"recovery_s", "Recovery, s"}},
      .settings = {.seconds = 5, .rounds = 1},
      .measure = measure};
}

}  // namespace bench
