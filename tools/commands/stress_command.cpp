// unilog stress
#include "libclient/core/attach/attachment.hpp"
#include "tools/commands/commands.hpp"
#include "tools/commands/settings_options.hpp"
#include "tools/monitor/survey.hpp"
#include "tools/stress/round.hpp"

namespace unilog::stress {
namespace {

using cli::usage_error;

constexpr std::uint32_t kMostClients = 128;
constexpr std::uint64_t kDefaultKills = 300;
constexpr std::uint64_t kDefaultPauses = 60;
constexpr std::uint64_t kFewestCalls = 200;  // in a round
constexpr std::uint64_t kCacheBytes = 1 << 20;

struct Arguments {
  std::vector<std::string> types;
  std::uint64_t clients = 6;
  std::optional<std::uint64_t> remote;
  double seconds = 0;
  std::optional<std::uint64_t> kills;
  std::optional<std::uint64_t> pauses;
  std::optional<std::uint64_t> seed;
  cli::SettingsOptions settings;
  std::string history;
  double time_limit = 60;
  std::string plant;
};

// The run goes on until it has reached all of these.
struct Goal {
  double seconds;
  std::uint64_t kills;
  std::uint64_t pauses;
};

Goal goal_of(const Arguments& given) {
  Goal goal{given.seconds, given.kills.value_or(0), given.pauses.value_or(0)};
  if (goal.seconds > 0 || goal.kills > 0 || goal.pauses > 0) return goal;
  return {given.kills && given.pauses ? 3.0 : 0.0, given.kills.value_or(kDefaultKills),
          given.pauses.value_or(kDefaultPauses)};
}

Plant plant_named(const std::string& name) {
  if (name.empty()) return Plant::none;
  if (name == "response") return Plant::response;
  if (name == "repeat") return Plant::repeat;
  if (name == "slot") return Plant::slot;
  if (name == "job") return Plant::job;
  if (name == "payload") return Plant::payload;
  usage_error("--plant: ", quote(name), " is not response, repeat, slot, job or payload");
}

Plan plan_of(const Arguments& given) {
  if (given.clients < 1 || given.clients > kMostClients)
    usage_error("--clients must be from 1 to ", kMostClients);
  if (given.remote > given.clients)
    usage_error("--remote must be at most --clients, which is ", given.clients);
  if (std::max(given.kills, given.pauses) > UINT32_MAX)
    usage_error("--kills and --pauses go up to ", UINT32_MAX);
  const bool both = given.kills && given.pauses;
  return {.remote_clients = static_cast<std::uint32_t>(given.remote.value_or(given.clients / 4)),
          .kill_weight = both || given.kills == 0 ? *given.kills : kDefaultKills,
          .pause_weight = both || given.pauses == 0 ? *given.pauses : kDefaultPauses,
          .plant = plant_named(given.plant)};
}

std::vector<Workload> workloads_named(const std::vector<std::string>& types) {
  std::string known;
  for (const Workload& workload : workloads()) known += (known.empty() ? "" : ", ") + workload.name;
  std::vector<Workload> chosen;
  for (const std::string& type : types) {
    const auto found = std::find_if(workloads().begin(), workloads().end(),
                                    [&](const Workload& workload) { return workload.name == type; });
    if (found == workloads().end()) usage_error("--type: ", quote(type), " is not one of ", known);
    chosen.push_back(*found);
  }
  return types.empty() ? workloads() : chosen;
}

std::string describe(const Hits& hits) {
  return cat(hits.total(), ": clients ", hits.clients, " (inside a call ", hits.inside_calls, "), keepers ",
             hits.keepers, ", daemon ", hits.daemons);
}

void encode_message(const std::string& line) {
  cli::print(line);
  cli::flush_output();
}

class Run {
 public:
  explicit Run(const Arguments& given)
      : given_(given),
        goal_(goal_of(given)),
        plan_(plan_of(given)),
        workloads_(workloads_named(given.types)),
        settings_(given.settings.parse()),
        clients_(static_cast<std::uint32_t>(given.clients)),
        seed_(given.seed.value_or(random_number() >> 32)),
        recording_(clients_) {
    if (settings_.max_clients && *settings_.max_clients < fewest_slots()) {
      usage_error("--max-clients must be at least ", fewest_slots(), " for this run");
    }
    if (plan_.plant == Plant::job && std::ranges::count(workloads_, "workqueue", &Workload::name) == 0)
      usage_error("--plant job needs --type workqueue");
    if (plan_.plant == Plant::payload && std::ranges::none_of(workloads_, &Workload::has_payloads))
      usage_error("--plant payload needs --type workqueue or --type payloads");
    save();  // a path that cannot be written should fail now
  }

  int go() {
    encode_message(cat("seed ", seed_));
    try {
      while (rounds_ < workloads_.size() || progress() < 1) play_round();
    } catch (const Failure& failure) {
      return give_up("FAILED", failure, 1);
    } catch (const NoVerdict& cause) {
      return give_up("no verdict", cause, 2);
    }
    save();
    encode_message(cat("calls   ", calls_, " in ", rounds_, " rounds and ", static_cast<int>(elapsed()),
                       " s; the longest took ", longest_call_ / 1'000'000, " ms"));
    encode_message("kills   " + describe(kills_));
    encode_message("pauses  " + describe(pauses_));
    encode_message(cat("log     wraps ", wraps_, ", clients passed ", passed_, ", announcements ", announced_,
                       ", entries helped ", helped_, ", waits for room ", full_waits_));
    encode_message(cat("table   stand-in checkpoints ", stand_ins_, ", keys evicted ", evicted_));
    encode_message(cat("jobs    acknowledged ", jobs_.acknowledged, ", delivered again ", jobs_.repeated,
                       ", late answers ", jobs_.late, ", dead letters ", jobs_.dead, ", loans ", jobs_.loans,
                       ", pushes without room ", jobs_.refused));
    encode_message("passed: every history is linearizable, and nothing leaked");
    return 0;
  }

 private:
  std::uint32_t fewest_slots() const { return std::max(clients_, kReaders); }
  double elapsed() const { return static_cast<double>(clock_now() - start_) / 1e9; }

  // Towards the goal that is furthest off, from 0 to 1.
  double progress() const {
    const auto part = [](auto done, auto wanted) {
      return done >= wanted ? 1 : static_cast<double>(done) / static_cast<double>(wanted);
    };
    return std::min({part(elapsed(), goal_.seconds), part(kills_.total(), goal_.kills),
                     part(pauses_.total(), goal_.pauses)});
  }

  void play_round() {
    const Workload& workload = workloads_[rounds_ % workloads_.size()];
    // With no slot to spare, a client must clear away its dead predecessor. With many, the keeper does.
    Settings settings = settings_;
    const bool tight = (rounds_ / workloads_.size() + rounds_ % workloads_.size()) % 2 == 0;
    settings.max_clients = settings.max_clients.value_or(tight ? fewest_slots() : kMostClients);
    settings.log_size = settings.log_size.value_or(workload.log_size);
    if (workload.forgets) settings.max_bytes = kCacheBytes;
    if (workload.has_payloads) settings.max_bytes = kPayloadBudget;
    const std::string name = cat("round-", ++rounds_);
    workload_ = &workload;
    recording_.clear();
    rig_.ask({Verb::create, name, encode(Creation{workload.type, std::nullopt, settings})});

    Attachment view(rig_.instance(), name, Attachment::Purpose::inspector);
    const Round round{plan_, workload, rig_, recording_, random_, name, view.object().log, view.locks()};
    // Each type gets a round, however short the run.
    const double share = std::min(1.0, static_cast<double>(rounds_) / static_cast<double>(workloads_.size()));
    std::uint64_t checkpoint = 0;
    run_with_faults(round, kills_, pauses_, [&] {
      const std::uint64_t newest = round.log.header().checkpoint.get();
      if (std::exchange(checkpoint, newest) != newest && view.object().history.stand_in()) ++stand_ins_;
      return progress() >= share && recording_.calls() >= kFewestCalls;
    });
    check_history(round, given_.time_limit);
    check_segment(round);
    tally(round.log);
    if (const auto table = cli::survey(rig_.instance(), name).table) evicted_ += table->evicted;
    rig_.ask({Verb::remove, name, encode(false)});
    encode_message(cat("round ", rounds_, ": ", workload.name, ", ", recording_.calls(),
                       " calls, linearizable; ", kills_.total(), " kills and ", pauses_.total(),
                       " pauses so far (", static_cast<int>(100 * progress()), "%)"));
  }

  void tally(const shm::Log& log) {
    calls_ += recording_.calls();
    recording_.count_jobs(jobs_);
    longest_call_ = std::max(longest_call_, recording_.longest_call());
    wraps_ += log.tail() / log.geometry().cells;
    passed_ += log.header().passed.get();
    for (std::uint32_t slot = 0; slot < log.geometry().slots; ++slot) {
      announced_ += log.slot(slot).tickets.get();
      helped_ += log.slot(slot).helped.get();
      full_waits_ += log.slot(slot).full_waits.get();
    }
  }

  void save() const {
    if (!given_.history.empty()) save_history(recording_, *workload_, given_.history);
  }

  int give_up(const char* outcome, const std::exception& cause, int status) {
    rig_.dismiss_children();
    std::fprintf(stderr, "%sunilog: %s in round %s (%s, seed %s): %s\n", rig_.daemon_errors().c_str(),
                 outcome, cat(rounds_).c_str(), workload_->name.c_str(), cat(seed_).c_str(), cause.what());
    save();
    return status;
  }

  const Arguments& given_;
  const Goal goal_;
  const Plan plan_;
  const std::vector<Workload> workloads_;
  const Settings settings_;
  const std::uint32_t clients_;
  const std::uint64_t seed_;
  const check::Time start_ = clock_now();
  Random random_{seed_};
  Recording recording_;
  Rig rig_;

  const Workload* workload_ = workloads_.data();  // of the present round
  std::uint64_t rounds_ = 0;
  std::uint64_t calls_ = 0;
  check::Time longest_call_ = 0;
  Hits kills_;
  Hits pauses_;
  std::uint64_t wraps_ = 0;
  std::uint64_t passed_ = 0;
  std::uint64_t announced_ = 0;
  std::uint64_t helped_ = 0;
  std::uint64_t full_waits_ = 0;
  std::uint64_t stand_ins_ = 0;
  std::uint64_t evicted_ = 0;
  JobTally jobs_;
};

}  // namespace
}  // namespace unilog::stress

namespace unilog::cli {

void add_stress_command(CommandLine& line) {
  auto& given = line.make<stress::Arguments>();
  Subcommand command =
      line.add("stress", "Kill and pause the processes of a temporary instance, and check every call");
  command
      .option("--type", given.types,
              "counter, kv, table, cache, queue, stack, set, consensus, workqueue or payloads; may be "
              "repeated (default: each in turn)")
      .option("--clients", given.clients, "Client processes at a time (default: 6)")
      .option("--remote", given.remote, "How many of them have no replica (default: a quarter)")
      .option("--seconds", given.seconds, "Run at least so long")
      .option("--kills", given.kills, "Run until so many kills; 0 for none (default: 300)")
      .option("--pauses", given.pauses, "Run until so many pauses; 0 for none (default: 60)")
      .option("--seed", given.seed, "For the calls and the faults (default: random)")
      .option("--history", given.history, "Save the last round's calls in this file, for 'unilog check'")
      .option("--time-limit", given.time_limit, "Seconds that checking a round may take (default: 60)")
      .option("--plant", given.plant,
              "Commit a bug that must be caught: response, repeat, slot, job or payload");
  given.settings.declare(command, {.log_size = "1M; 2M for table and cache",
                                   .max_clients = "by turns --clients and 128",
                                   .max_bytes = nullptr});
  command.run([&](const InstanceDirectory& /*instance*/) { return stress::Run(given).go(); });
}

}  // namespace unilog::cli
