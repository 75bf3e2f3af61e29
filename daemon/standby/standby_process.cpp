#include "daemon/standby/standby_process.hpp"

#include <unistd.h>

#include <csignal>
#include <thread>

#include "daemon/base/child_report.hpp"
#include "daemon/base/diagnostics.hpp"
#include "daemon/standby/orders.hpp"
#include "daemon/standby/pulse.hpp"
#include "daemon/standby/shipper.hpp"

namespace unilog::daemon {
namespace {

using namespace std::chrono_literals;

// Long enough for a cluster to elect its leaders.
constexpr std::chrono::seconds kOrderPatience{20};

// The signal stays blocked, as the supervisor left it, in the client's threads too.
bool stop_requested() {
  sigset_t pending;
  return sigpending(&pending) == 0 && sigismember(&pending, SIGTERM) == 1;
}

// The keeper is about to make a new segment.
bool between_segments(const Error& error) {
  return dynamic_cast<const Moved*>(&error) != nullptr || dynamic_cast<const NoSegment*>(&error) != nullptr;
}

std::string answer(Order order) {
  for (std::optional<Deadline> patience;; std::this_thread::sleep_for(100ms)) {
    try {
      return report_of_result(order.carry_out());
    } catch (const Error& error) {
      if (!patience) patience.emplace(kOrderPatience);
      if ((error.code() == Errc::timeout || between_segments(error)) && !patience->passed()) continue;
      return report_of_error(error);
    } catch (const shm::Damaged& error) {
      return report_of_error(Error(Errc::damaged, cat("the segment is damaged: ", error.what())));
    }
  }
}

class StandbyProcess {
 public:
  StandbyProcess(const StandbySetting& setting, const std::string& name, Pulse& pulse)
      : setting_(setting), name_(name), pulse_(pulse) {}

  // Returns when the object has no use for it, or the daemon stops.
  void run() {
    while (has_role(setting_.instance.object_dir(name_))) {
      const bool last_try = stop_requested();
      pulse_.connecting();  // a process that keeps failing before it reaches a server is not stuck
      std::optional<Copy> copy;
      try {
        copy.emplace(setting_.instance, name_);
        if (!copy->role() || copy->is(Role::Kind::fenced)) return;
        const auto stream = connect_stream(setting_.nats, name_, pulse_);
        copy->is(Role::Kind::leader) ? lead(*copy, *stream) : follow(*copy, *stream);
        if (stop_requested()) return;
        continue;
      } catch (const Error& error) {
        if (!between_segments(error)) complain(copy, error.what());
      } catch (const shm::Damaged& error) {
        complain(copy, damaged_segment(name_, error).what());
      }
      if (last_try) return;
      copy.reset();
      pause_ = std::clamp<std::chrono::milliseconds>(2 * pause_, 20ms, 1s);
      for (const Deadline pause(pause_); !pause.passed() && !stop_requested();)
        std::this_thread::sleep_for(20ms);
    }
  }

 private:
  void lead(Copy& copy, Stream& stream) {
    Shipper shipper(copy, stream, setting_.nats.cpu_percent);
    while (shipper.resume()) {
      while (shipper.step()) {
        if (stop_requested()) return shipper.finish();
        recover(copy);
      }
    }
  }

  void follow(Copy& copy, Stream& stream) {
    try {
      Follower follower(copy, stream);
      follower.look();
      while (!follower.elected()) {
        if (stop_requested()) return;
        follower.step();
        recover(copy);
      }
      follower.take_office();
    } catch (const Follower::Gap& gap) {
      bridge(gap, copy, stream, setting_);
    }
  }

  // A fault that comes back after a step or two has not passed.
  void recover(Copy& copy) {
    if (!troubled_.passed()) return;
    copy.set_problem("");
    pulse_.set_unrecorded_problem(false);
    complaint_.clear();
    pause_ = {};
  }

  void complain(std::optional<Copy>& copy, const std::string& problem) {
    if (copy && copy->is(Role::Kind::fenced)) return;
    troubled_ = Deadline(2 * pause_ + 500ms);
    if (std::exchange(complaint_, problem) != problem)
      diagnose(Level::warning, name_, ": ", problem, "; trying again");
    bool recorded = false;
    try {
      if (copy) copy->set_problem(problem);
      recorded = copy.has_value();
    } catch (const Error& error) {
      diagnose(Level::debug, name_, ": cannot record that: ", error.what());
    }
    pulse_.set_unrecorded_problem(!recorded);
  }

  const StandbySetting& setting_;
  const std::string& name_;
  Pulse& pulse_;
  std::string complaint_;
  std::chrono::milliseconds pause_{0};
  Deadline troubled_{0ms};
};

}  // namespace

void run_standby(const StandbySetting& setting, const std::string& name, std::optional<StandbyOrder> order,
                 int report) {
  try {
    Pulse pulse(setting.instance.object_dir(name));
    if (order) write_report(report, answer({setting, name, *order, pulse}));
    StandbyProcess(setting, name, pulse).run();
  } catch (const Staged&) {
    _exit(kCopyStaged);
  } catch (const std::exception& error) {
    diagnose(Level::error, name, ": ", error.what());
    _exit(1);
  }
  _exit(kNothingToDo);
}

}  // namespace unilog::daemon
