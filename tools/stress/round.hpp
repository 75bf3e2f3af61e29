// A round is the life of one object: clients call it under faults (faults.cpp), and then what they recorded
// and what they left behind is judged (verdict.cpp).
#pragma once

#include <functional>

#include "shm_layout/log.hpp"
#include "shm_layout/slots.hpp"
#include "tools/stress/recording.hpp"
#include "tools/stress/rig.hpp"

namespace unilog::stress {

// A bug that the run commits on purpose, to show that it would be caught.
enum class Plant { none, response, repeat, slot, job, payload };

struct Plan {
  std::uint32_t remote_clients = 0;
  // The odds of the two kinds of fault. There are none if both are 0.
  std::uint64_t kill_weight = 0;
  std::uint64_t pause_weight = 0;
  Plant plant = Plant::none;
};

// The signals of one kind, by whom they hit.
struct Hits {
  std::uint64_t clients = 0;
  std::uint64_t inside_calls = 0;  // of `clients`
  std::uint64_t keepers = 0;
  std::uint64_t daemons = 0;

  std::uint64_t total() const { return clients + keepers + daemons; }
};

struct Round {
  const Plan& plan;
  const Workload& workload;
  Rig& rig;
  Recording& recording;
  Random& random;
  std::string name;
  const shm::Log& log;  // mapped read-only, and not in forked children
  shm::Locks& locks;
  std::uint64_t max_invocation = log.geometry().max_invocation;
};

// The bodies of the forked clients. `fault` is the signal that the client has the kernel send it at a random
// instant, or 0.
void run_client(const Round& round, Lane& lane, std::uint64_t seed, int fault);
void read_final_state(const Round& round);

// Runs clients until a lane is full or `enough`, and reads out the final state. Throws Failure.
void run_with_faults(const Round& round, Hits& kills, Hits& pauses, const std::function<bool()>& enough);

// Each throws Failure. The first throws NoVerdict if the checker runs out of time.
void check_history(const Round& round, double time_limit);
void check_segment(const Round& round);

void save_history(const Recording& recording, const Workload& workload, const std::string& path);

}  // namespace unilog::stress
