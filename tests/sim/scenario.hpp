// What a run is made of, and what it reports.
#pragma once

#include <algorithm>
#include <array>
#include <chrono>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <unilog/options.hpp>
#include <vector>

#include "daemon/table/table_space.hpp"
#include "shm_layout/atomic.hpp"
#include "shm_layout/geometry.hpp"

namespace unilog::sim {

using Nanos = std::chrono::nanoseconds;

// The same numbers with any standard library.
class Random {
 public:
  explicit Random(std::uint64_t seed) : state_(seed) {}
  std::uint64_t next();
  std::uint32_t below(std::uint64_t limit) {
    return static_cast<std::uint32_t>((next() >> 32) * limit >> 32);
  }
  bool one_in(std::uint32_t odds) { return odds != 0 && below(odds) == 0; }  // never, for 0
  template <class T>
  T among(std::initializer_list<T> choices) {
    return choices.begin()[below(choices.size())];
  }

 private:
  std::uint64_t state_;
};

enum class Family : std::uint8_t {
  mixed,    // any size, schedule and workload, with kills and pauses
  reuse,    // the least memory, every entry announced, and many stalls
  starved,  // one client steps only when the others have decided another position
  brief,    // short, so that it can be run again with a fault at each step
  // The object of these is a `kv` with a shared table.
  table,        // as `mixed`
  churn,        // a few keys come and go, and clients stall in the middle of their lookups
  table_brief,  // as `brief`
  // The same three, with values that are long enough for the pool.
  pool,
  pool_churn,
  pool_brief,
};

enum class Policy : std::uint8_t {
  uniform,   // any process takes the next step
  bursty,    // one goes on for a while
  priority,  // the highest goes on, until it sleeps or drops to the bottom
};

// Strikes the process that is about to take that step of the run.
struct Fault {
  enum class Kind : std::uint8_t { kill, pause };
  Kind kind;
  std::uint64_t step;
};

// All that is needed to repeat a run.
struct Recipe {
  Family family;
  std::uint64_t seed;
  shm::Bug bug = shm::Bug::none;
  std::optional<Fault> fault;

  // "brief 17 none kill 412"
  std::string text() const;
  static Recipe parse(const std::string& text);
};

// What a run with a shared table has besides.
struct TableScenario {
  daemon::TableTuning tuning;
  std::uint64_t max_bytes;  // or 0
  std::uint32_t keys;
  std::uint32_t longest_value;
  bool expires;                // some writes give their key a life
  bool pools = false;          // most values are long enough for the pool
  bool simple = false;         // only `put`, `del`, `get` and looks
  std::uint32_t look_odds;     // that a read is a look
  std::uint32_t replica_odds;  // that a client changes to a replica before a read
  std::uint32_t stall_odds;  // that a client falls asleep before it pins the table, or touches it or the pool
  std::uint32_t shortage_odds;   // that the keeper gives back all that it can, in a round or to back a block
  std::uint32_t new_table_odds;  // that a new keeper does not take the table over
};

struct Scenario {
  explicit Scenario(const Recipe& recipe);

  Recipe recipe;
  shm::Geometry geometry;
  Durability durability;
  std::uint64_t log_size;  // only paces the journal and the checkpoints
  std::uint64_t retain;
  bool lazy = false;            // the segment is lazily backed
  std::uint32_t full_odds = 0;  // that there is no memory to back a part of it

  std::optional<TableScenario> table;  // without one, the object is a Ledger

  std::uint32_t writers;                  // at a time; there may be more than slots
  std::uint32_t readers;                  // with no slot
  std::uint32_t lives;                    // each of those is followed by others, up to so many in all
  std::uint32_t calls;                    // of each life
  std::optional<unsigned> fast_attempts;  // if empty, each client draws its own
  std::uint32_t read_odds = 5;            // that a writer's call is a read
  std::uint32_t longest_padding;
  bool plain = false;  // only small writes with no response
  bool decides;        // the decided method is in use

  Policy policy;
  std::uint32_t burst;            // the mean steps between changes
  std::uint32_t stall_odds;       // of falling asleep before a step
  std::uint32_t longest_stall;    // in ticks
  std::uint32_t ambush_odds = 0;  // that a new announcement ends all stalls
  Nanos tick;                     // the time that a step takes
  Nanos keeper_nap;               // at most
  Nanos restart_delay;            // of a dead keeper
  std::uint32_t checkpoint_odds;  // of a request, in a round of the keeper's
  std::vector<Fault> faults;      // by rising step
};

// A promise that a run can find broken.
enum class Check : std::uint8_t {
  twice,           // a call is in the log twice
  lost,            // a call is not in the log where its caller was told
  phantom,         // the log holds what nobody invoked, or what was refused
  overrun,         // an entry above the floor was overwritten
  response,        // it is not the sequential object's
  replica,         // its state is not the sequential object's at that position
  table,           // the same of a version of the shared table, or a new keeper finds it damaged
  stale,           // a read showed a key whose time was up
  real_time,       // a call returned before it took effect, or missed one that had
  uncommitted,     // a `sync` object gave out what a power cut would lose
  read_wrote,      // a read changed the segment, other than its own epoch
  unbacked,        // an access that could have been a SIGBUS
  unmapped,        // or a SIGSEGV
  needless_error,  // no room, or no time, although there was
  step_bound,
  round_bound,
  leak,
  stuck,
  error,  // an exception that nothing explains
};

// Not a std::exception, so that the code under test does not take it for one of its own.
struct Violation {
  Check check;
  std::string text;
};

// What a process is doing.
enum class Activity : std::uint8_t { attach, write, read, leave, recover, keep, reap, checkpoint, look };
inline constexpr std::array kActivityNames{"attach", "write", "read",       "leave", "recover",
                                           "keep",   "reap",  "checkpoint", "look"};

// What must happen now and then, or the checks prove little.
enum class Event : std::uint8_t {
  wrapped,
  helped,
  passed,
  read_journal,
  loaded_checkpoint,
  chained,
  used_reserve,
  adopted_slot,
  reaped,
  refused,
  dead_call_landed,
  paused_call_answered,
  batch_answered_by_checkpoint,
  stamp_was_behind,
  outcomes_differed,
  decided_without_keeper,
  decided_for_another,
  sync_call_answered,
  torn_journal,
  backed_cells,
  backed_again,
  lacked_memory,
  gave_back,
  // From here on, only with a shared table.
  index_grew,
  index_shrank,
  record_reused,
  record_moved,
  block_released,
  block_backed_again,
  evicted,
  expired,
  version_passed,
  pin_refused,
  pin_outlasted_index,
  answered_by_table,
  answered_by_log,
  read_without_keeper,
  answered_without_keeper,
  seeded,
  read_stand_in,
  took_over,
  table_replaced,
  table_gone,
  // From here on, only with a pool.
  pooled_entry,
  pooled_record,
  found_no_extent,
  extent_reused,
  extent_released,
  extent_backed_again,
  died_with_extent,
};
inline constexpr std::array kEventNames{"wrapped",
                                        "helped",
                                        "passed",
                                        "read_journal",
                                        "loaded_checkpoint",
                                        "chained",
                                        "used_reserve",
                                        "adopted_slot",
                                        "reaped",
                                        "refused",
                                        "dead_call_landed",
                                        "paused_call_answered",
                                        "batch_answered_by_checkpoint",
                                        "stamp_was_behind",
                                        "outcomes_differed",
                                        "decided_without_keeper",
                                        "decided_for_another",
                                        "sync_call_answered",
                                        "torn_journal",
                                        "backed_cells",
                                        "backed_again",
                                        "lacked_memory",
                                        "gave_back",
                                        "index_grew",
                                        "index_shrank",
                                        "record_reused",
                                        "record_moved",
                                        "block_released",
                                        "block_backed_again",
                                        "evicted",
                                        "expired",
                                        "version_passed",
                                        "pin_refused",
                                        "pin_outlasted_index",
                                        "answered_by_table",
                                        "answered_by_log",
                                        "read_without_keeper",
                                        "answered_without_keeper",
                                        "seeded",
                                        "read_stand_in",
                                        "took_over",
                                        "table_replaced",
                                        "table_gone",
                                        "pooled_entry",
                                        "pooled_record",
                                        "found_no_extent",
                                        "extent_reused",
                                        "extent_released",
                                        "extent_backed_again",
                                        "died_with_extent"};
inline constexpr auto kFirstTableEvent = static_cast<std::size_t>(Event::index_grew);
inline constexpr auto kFirstPoolEvent = static_cast<std::size_t>(Event::pooled_entry);

struct Report {
  std::optional<Violation> violation;  // the first
  std::uint64_t steps = 0;
  std::uint64_t steps_with_faults = 0;  // those before the world was put right
  std::uint64_t entries = 0;
  std::uint64_t digest = 0;          // of the final state
  std::uint64_t longest_append = 0;  // in steps, of those that were not chained
  std::array<std::uint64_t, kEventNames.size()> events{};
  std::array<std::uint64_t, kActivityNames.size()> kills{};
  std::array<std::uint64_t, kActivityNames.size()> pauses{};

  void note(Event event, std::uint64_t times = 1) { events[static_cast<std::size_t>(event)] += times; }
  bool saw(Event event) const { return events[static_cast<std::size_t>(event)] > 0; }
  bool saw_all(const std::vector<Event>& wanted) const {
    return std::ranges::all_of(wanted, [this](Event event) { return saw(event); });
  }
};

// With `trace`, prints each call, entry and fault.
Report simulate(const Recipe& recipe, bool trace = false);

}  // namespace unilog::sim
