// Keeps the clients of a round running, and hands out the kills and pauses.
#include <sys/wait.h>

#include "daemon/base/child_process.hpp"
#include "tools/stress/round.hpp"

namespace unilog::stress {
namespace {

// A keeper or the daemon gets one signal for so many that clients get. Each holds up the log for a while.
constexpr std::uint64_t kClientKillsEach = 24;
constexpr std::uint64_t kClientPausesEach = 8;

constexpr std::chrono::seconds kLongestRound{20};

// It ends when the time is up or the floor is beyond a position.
struct Pause {
  Deadline deadline;
  std::uint64_t position = UINT64_MAX;
};

struct ClientProcess {
  Lane& lane;
  pid_t pid = 0;
  int fault = 0;
  std::size_t earlier_calls = 0;  // its predecessors'
  std::optional<Pause> pause;

  bool inside_call() const { return lane.records().size() > earlier_calls && lane.records().back().end == 0; }
};

class Faults {
 public:
  Faults(const Round& round, Hits& kills, Hits& pauses) : round_(round), kills_(kills), pauses_(pauses) {
    for (Lane& lane : round.recording.client_lanes()) clients_.push_back({lane});
  }

  void run(const std::function<bool()>& enough) {
    const auto any = [&](auto has) { return std::any_of(clients_.begin(), clients_.end(), has); };
    for (const Deadline deadline(kLongestRound);
         !enough() && !deadline.passed() &&
         !any([](const ClientProcess& client) { return client.lane.full(); });) {
      for (ClientProcess& client : clients_) {
        if (client.pid == 0) start(client);
      }
      hit_daemon_or_keeper();
      await_news();
      end_pauses(false);
    }
    for (ClientProcess& client : clients_) client.lane.leave = true;
    for (const Deadline deadline(kPatience);
         any([](const ClientProcess& client) { return client.pid != 0; });) {
      if (deadline.passed()) throw Failure("a client hangs, though nothing is paused");
      end_pauses(true);
      await_news();
    }
    end_pauses(true);
  }

 private:
  void start(ClientProcess& client) {
    const Plan& plan = round_.plan;
    const std::uint64_t weight = plan.kill_weight + plan.pause_weight;
    client.fault = weight == 0 ? 0 : round_.random.next() % weight < plan.kill_weight ? SIGKILL : SIGSTOP;
    client.earlier_calls = client.lane.records().size();
    client.pid = round_.rig.spawn([&, seed = round_.random.next()] {
      run_client(round_, client.lane, seed, client.fault);
      return 0;
    });
  }

  void await_news() {
    for (auto event = round_.rig.poll(1ms); event; event = round_.rig.poll(0ms)) {
      for (ClientProcess& client : clients_) {
        if (client.pid == event->pid) note(client, event->status);
      }
    }
  }

  void note(ClientProcess& client, int status) {
    const auto count = [&](Hits& hits) {
      ++hits.clients;
      if (client.inside_call()) ++hits.inside_calls;
    };
    if (WIFSTOPPED(status)) {
      count(pauses_);
      client.pause = choose_pause();
      return;
    }
    client.pid = 0;
    client.pause.reset();
    if (WIFSIGNALED(status) && WTERMSIG(status) == SIGKILL && client.fault == SIGKILL) return count(kills_);
    if (status != 0) throw Failure("a client " + daemon::describe_exit(status));
  }

  // Most last until the log has gone on without the client, if enough others run to bring that about.
  Pause choose_pause() {
    const auto paused = std::count_if(clients_.begin(), clients_.end(),
                                      [](const ClientProcess& client) { return client.pause.has_value(); });
    if (round_.random.below(4) == 0 || 2 * (paused + 1) > std::ssize(clients_)) {
      return {Deadline(1us * round_.random.below(3000))};
    }
    return {Deadline(500ms), round_.log.tail()};
  }

  void end_pauses(bool all) {
    const auto ends = [&](std::optional<Pause>& pause) {
      const bool over =
          pause && (all || pause->deadline.passed() || round_.log.header().floor.load() > pause->position);
      if (over) pause.reset();
      return over;
    };
    for (ClientProcess& client : clients_) {
      if (ends(client.pause)) kill(client.pid, SIGCONT);
    }
    if (ends(daemon_pause_)) round_.rig.resume_daemon_and_keepers();
  }

  // A keeper twice, then the daemon.
  bool hit_if_due(Hits& hits, std::uint64_t clients_each, int signal) {
    const std::uint64_t sent = hits.keepers + hits.daemons;
    if (hits.clients < (sent + 1) * clients_each) return false;
    const bool daemon = sent % 3 == 2;
    const auto keeper = static_cast<pid_t>(round_.log.header().keeper_pid.get());
    if (!(daemon ? round_.rig.signal_daemon(signal) : round_.rig.signal_keeper(keeper, signal))) return false;
    ++(daemon ? hits.daemons : hits.keepers);
    return true;
  }

  void hit_daemon_or_keeper() {
    if (!daemon_pause_ && hit_if_due(pauses_, kClientPausesEach, SIGSTOP)) {
      daemon_pause_ = {Deadline(1us * round_.random.below(50'000))};
    }
    if (!daemon_pause_) hit_if_due(kills_, kClientKillsEach, SIGKILL);
  }

  const Round& round_;
  Hits& kills_;
  Hits& pauses_;
  std::vector<ClientProcess> clients_;
  std::optional<Pause> daemon_pause_;  // or a keeper's
};

}  // namespace

void run_with_faults(const Round& round, Hits& kills, Hits& pauses, const std::function<bool()>& enough) {
  Faults(round, kills, pauses).run(enough);
  const std::string reader = "the client that reads the final state";
  const int status = round.rig.run(reader, 5 * kPatience, [&] {
    read_final_state(round);
    return 0;
  });
  if (status != 0) throw Failure(cat(reader, " ", daemon::describe_exit(status)));
}

}  // namespace unilog::stress
