// Jobs that are not lost with their worker.
//
// A worker reserves a job, and then acknowledges or releases it. The job goes back when the worker's handle
// is closed or its process dies, or when its lease runs out. So a job may be delivered more than once, but
// only one acknowledgement of it returns true.
//
// shared.hpp says what a read and a write can wait for and throw, and payload.hpp what holds for loans and
// views. A lease must be from 1 millisecond to 100 years, and a delay from 0 to 100 years, or the method
// throws Error(rejected) and changes nothing.
#pragma once

#include <unilog/detail/work_queue_state.hpp>
#include <unilog/payload.hpp>
#include <unilog/shared.hpp>

namespace unilog {

// How a job is pushed.
struct UNILOG_LAYOUT JobOptions {
  std::chrono::milliseconds delay{0};  // until it is ready
  std::int32_t priority = 0;           // a higher one goes first, and equal ones in the order of their pushes
  std::optional<std::string> id;       // a push is dropped while a job or a dead letter has the same id
  std::optional<Timeout> timeout;      // for a full queue and a used-up budget; Options::timeout
};

// A job that has used up its attempts.
struct DeadLetter {
  std::uint64_t number;  // for `retry` and `discard`
  std::uint32_t attempts;
  std::string value;
};

namespace detail {

// Leads to a session for as long as that is open.
class SessionLink;

struct Reservation {
  std::shared_ptr<SessionLink> link;
  std::uint64_t receipt;
  std::uint32_t attempts;
  std::unique_ptr<Buffer> value;
};

enum class Answer : std::uint8_t { ack, release, extend };

UNILOG_API void limit_jobs(Session& session, const JobLimits& limits);
UNILOG_API bool push_job(Session& session, std::string_view value, const JobOptions& options);
// With `keep`, the buffer goes on as a view of what it has pushed.
UNILOG_API bool push_job(Session& session, Buffer& loan, bool keep, const JobOptions& options);
UNILOG_API std::optional<Reservation> reserve_job(Session& session, Timeout timeout,
                                                  std::chrono::milliseconds lease);
UNILOG_API bool answer_job(Session& session, Answer answer, std::uint64_t receipt,
                           std::chrono::milliseconds span);
UNILOG_API bool answer_job(SessionLink& link, Answer answer, std::uint64_t receipt,
                           std::chrono::milliseconds span);
UNILOG_API bool join_jobs(Session& session, Timeout timeout);
UNILOG_API std::vector<DeadLetter> dead_letters(Session& session);

}  // namespace detail

// One delivery of a job. Destroying it does not answer for the job, which stays reserved. Its writes use the
// handle that reserved it, and throw Error(closed) once that is gone. Each returns false, and changes
// nothing, if this delivery has lost the job or has been answered.
class Job {
 public:
  explicit Job(detail::Reservation reservation)
      : link_(std::move(reservation.link)),
        receipt_(reservation.receipt),
        attempts_(reservation.attempts),
        value_(std::move(reservation.value)) {}

  // Returns the value, which lasts as long as this Job does, even if the job is lost. It does not wait.
  std::string_view value() const { return value_.bytes(); }

  // Returns how often the job has been delivered, which is 1 the first time. It does not wait.
  std::uint32_t attempts() const { return attempts_; }

  // A write that finishes the job for good.
  bool ack() { return answer(detail::Answer::ack, {}); }

  // A write that gives the job back, to be ready after `delay`. The delivery counts as an attempt.
  bool release(std::chrono::milliseconds delay = {}) { return answer(detail::Answer::release, delay); }

  // A write that makes the lease end `lease` from now.
  bool extend(std::chrono::milliseconds lease) { return answer(detail::Answer::extend, lease); }

 private:
  bool answer(detail::Answer answer, std::chrono::milliseconds span) {
    if (!link_) throw Error(Errc::closed, "this job was moved from");
    return detail::answer_job(*link_, answer, receipt_, span);
  }

  std::shared_ptr<detail::SessionLink> link_;
  std::uint64_t receipt_;
  std::uint32_t attempts_;
  View value_;
};

// A handle for producers and workers alike.
class WorkQueue : public Shared<detail::WorkQueueState> {
 public:
  using Shared::Shared;

  // Opens the object as Shared does, and then calls `set_limits`.
  WorkQueue(std::string_view name, const JobLimits& limits, const Options& options = {})
      : Shared(name, options) {
    set_limits(limits);
  }

  // A write that adds a job, or returns false if its id is a duplicate. It waits while the queue is full, and
  // then throws Error(timeout) with no effect. A value that is too large for the log is copied into a loan.
  bool push(std::string_view value, const JobOptions& options = {}) {
    return detail::push_job(session(), value, options);
  }

  // Returns a buffer to fill and push. It waits and throws as `Queue::loan` does.
  Loan loan(std::size_t size, std::optional<Timeout> timeout = std::nullopt) {
    return Loan(detail::lend(session(), size, timeout));
  }

  // As `push` for the loan's bytes, which it does not copy. The loan is spent unless this throws.
  bool push(Loan&& loan, const JobOptions& options = {}) {
    const bool added = detail::push_job(session(), loan.unspent(), false, options);
    loan.buffer_.reset();
    return added;
  }

  // A write that takes the next ready job for `lease`. It sleeps until there is one, and returns nothing if
  // `timeout` runs out first.
  [[nodiscard]] std::optional<Job> reserve(Timeout timeout = {},
                                           std::chrono::milliseconds lease = detail::kDefaultJobLease) {
    auto reservation = detail::reserve_job(session(), timeout, lease);
    return reservation ? std::optional<Job>{std::move(*reservation)} : std::nullopt;
  }

  // Sleeps until no job is ready, delayed or reserved. Returns false if the time runs out first.
  bool join(Timeout timeout) { return detail::join_jobs(session(), timeout); }

  // A read that returns the number of ready and delayed jobs.
  std::uint64_t size() { return call<&State::size>(); }

  // A read that returns the number of jobs in each state.
  JobCounts counts() { return call<&State::counts>(); }

  // Reads that return a copy of each dead letter, in the order of their pushes.
  std::vector<DeadLetter> dead() { return detail::dead_letters(session()); }

  // A write that makes the dead letter of that number, or with none every one, a ready job with no attempts.
  // Returns how many there were.
  std::uint64_t retry(std::optional<std::uint64_t> number = std::nullopt) {
    return call<&State::retry>(number);
  }

  // As `retry`, but it removes them for good.
  std::uint64_t discard(std::optional<std::uint64_t> number = std::nullopt) {
    return call<&State::discard>(number);
  }

  // A read that returns both limits.
  JobLimits limits() { return call<&State::limits>(); }

  // Changes the limits that are given, for every user of the object. It is a write only if one differs.
  void set_limits(const JobLimits& limits) { detail::limit_jobs(session(), limits); }
};

}  // namespace unilog
