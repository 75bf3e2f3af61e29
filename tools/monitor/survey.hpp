// What an object is doing, read from its files and a read-only mapping. It needs no daemon and leaves no
// trace.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "libclient/core/storage/instance_directory.hpp"

namespace unilog::detail {
struct ObjectLog;
}

namespace unilog::cli {

struct ClientSurvey {
  std::uint32_t slot = 0;
  std::uint64_t pid = 0;  // in the client's own PID namespace
  std::string state;      // idle, replaying, announced or passed
  // Entries since its last write with a response. Reads leave no trace, so its replica may be further on.
  std::optional<std::uint64_t> lag;
  std::uint64_t appends = 0;  // by all holders of the slot
};

struct StandbySurvey {
  std::string role;  // leader, follower or fenced; empty if the object has no standby, and is none
  std::string leader;
  std::uint64_t term = 0;
  std::uint64_t shipped = 0;  // entries known to be in the stream
  std::uint64_t lag = 0;      // entries that the stream lacks, or that a follower does
  std::string error;          // why it is out of touch with the stream
  // Of the process that ships or follows: connecting, connected, stalled or absent. A fenced copy needs none.
  std::string state;
  std::optional<std::uint64_t> pid;

  bool fenced() const { return role == "fenced"; }
  bool stalled() const { return state == "stalled"; }
  bool in_touch() const { return state == "connected" && error.empty(); }
};

// The counts are 0 until a keeper has loaded the object into its present segment.
struct TableSurvey {
  std::uint64_t items = 0;
  std::uint64_t state_bytes = 0;  // as a byte limit counts them
  std::uint64_t evicted = 0;
  std::uint64_t hits = 0;  // these two since the segment was made, by handles that hold a slot
  std::uint64_t misses = 0;
  std::uint64_t table_bytes = 0;  // the shared memory that the table, its board and its pool take
  bool shared = false;            // clients can read the table in shared memory
  bool displaced = false;         // shared memory had no room for it, so the keeper has it to itself
  bool crowded = false;           // clients refuse writes that may add to it
};

// As the keeper last counted them.
struct JobSurvey {
  std::uint64_t ready = 0;
  std::uint64_t reserved = 0;
  std::uint64_t delayed = 0;
  std::uint64_t dead = 0;
  std::optional<std::uint64_t> oldest_age_ms;  // of the ready jobs
  std::uint64_t uncounted = 0;                 // entries since then
};

// Both are 0 until a keeper has made the pool.
struct PayloadSurvey {
  std::uint64_t bytes = 0;  // of the extents that payloads and loans hold
  std::uint64_t budget = 0;
};

struct Survey {
  std::string name;
  detail::Manifest manifest;
  std::string segment;
  std::string status;         // live, read-only, failed, moved or removed
  std::string error;          // the reason for the status, a storage error, or why a kv takes no more
  std::string storage_error;  // why its keeper cannot save it
  std::optional<std::uint64_t> keeper_pid;

  std::uint64_t tail = 0;
  std::uint64_t floor = 0;
  std::uint64_t durable = 0;
  std::uint64_t checkpoint = 0;
  double used = 0;  // the part of the log that is not reclaimed
  std::uint64_t max_invocation = 0;
  std::uint64_t segment_bytes = 0;  // the shared memory that the log takes at present
  std::uint64_t history_bytes = 0;
  std::vector<ClientSurvey> clients;
  StandbySurvey standby;
  std::optional<TableSurvey> table;       // of a kv
  std::optional<JobSurvey> jobs;          // of a work queue
  std::optional<PayloadSurvey> payloads;  // of a queue or a work queue

  // Since the segment was made.
  std::uint64_t announced = 0;
  std::uint64_t helped = 0;
  std::uint64_t passed = 0;
  std::uint64_t full_waits = 0;
  std::uint64_t reaped = 0;
  std::uint64_t diverged = 0;  // replicas that found that they disagree with the keeper

  bool readable() const { return status != "unavailable"; }
};

Survey survey(const detail::InstanceDirectory& instance, const std::string& name);

// Empty without a time, or if this process cannot read the object's clock.
std::optional<std::uint64_t> age_in_ms(const detail::ObjectLog& object, std::optional<Time> since);

// What to do about a table that is crowded.
std::string crowding_remedy(const std::string& name);

// Every object. One that cannot be read has the status "unavailable", and the reason in `error`.
std::vector<Survey> survey_all(const detail::InstanceDirectory& instance);

}  // namespace unilog::cli
