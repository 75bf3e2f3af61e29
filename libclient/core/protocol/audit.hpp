// Finds replicas that disagree with the keeper's, as those of a type do whose `load` loses something, or
// whose methods are not deterministic. The built-in types are tested for that, and are not audited.
//
// The keeper publishes samples of its ResponseSum. A client's own sum differs from the keeper's by what was
// added before it started, so the difference must be the same at every sample. While the state is small, the
// keeper also publishes its digest. Nobody waits for anybody, so a client learns of a disagreement only at a
// later call.
#pragma once

#include <chrono>

#include "libclient/core/protocol/object_log.hpp"

namespace unilog::detail {

// Makes the replica sum its responses, if its type is one that is audited.
void prepare_for_audit(Replica& replica);

// The keeper's half.
class AuditPublisher {
 public:
  using Clock = std::chrono::steady_clock;

  // Goes on with the last keeper's series if the replica started from that keeper's newest checkpoint.
  AuditPublisher(shm::Audit& audit, Replica& replica);

  // Call it after each of the keeper's rounds, with the positions of the checkpoint that is being written and
  // of the newest that is complete.
  void publish_sums(std::optional<std::uint64_t> saving, std::uint64_t saved);
  // Takes at most a two-hundredth of the time.
  void publish_state(Clock::time_point now);

 private:
  std::uint64_t sum_sample() const;

  shm::Audit& audit_;
  Replica& replica_;
  std::uint32_t offset_ = 0;
  std::optional<std::pair<std::uint64_t, std::uint64_t>> being_saved_;  // a position and its sample
  std::optional<std::uint64_t> summed_at_;
  std::optional<std::uint64_t> digested_at_;
  Clock::time_point next_digest_;
};

// A client's half. It lasts as long as its replica.
class Auditor {
 public:
  explicit Auditor(Replica& replica) : replica_(replica) {}

  // Call it before and after the replica moves on. Throws Error(diverged), from the first disagreement on.
  void check(const ObjectLog& object);

 private:
  struct Sample {
    std::uint64_t count;
    std::uint32_t value;
  };

  Sample unpack(std::uint64_t word) const;
  bool agrees(Sample sum);
  [[noreturn]] void fail(const ObjectLog& object, const std::string& what);

  Replica& replica_;
  std::optional<Error> verdict_;
  std::uint64_t series_ = 0;
  std::uint64_t start_ = 0;              // of the replica's sum
  std::optional<std::uint32_t> offset_;  // from that sum to the keeper's
  std::uint64_t agreed_at_ = 0;
  std::optional<Sample> awaited_;  // a sample that the replica had not reached
  std::uint64_t last_sum_ = 0;     // the samples that were last looked at
  std::uint64_t last_state_ = 0;
};

}  // namespace unilog::detail
