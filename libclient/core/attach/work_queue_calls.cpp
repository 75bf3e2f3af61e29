// What the handles of a work queue do beyond invoking one method: they wait, wake workers, and pass payloads.
//
// A push that makes the only ready job wakes one sleeping worker, and a worker that leaves a ready job behind
// wakes the next. The keeper wakes one for whatever else makes a job ready, and for a waker that was killed.
#include <unilog/detail/expiring.hpp>
#include <unilog/work_queue.hpp>

#include "libclient/core/attach/payloads.hpp"
#include "libclient/core/os/text.hpp"

namespace unilog::detail {
namespace {

using Jobs = WorkQueueState;

// From this size on, a value of a `memory` object is a payload if there is room for it at once. Every replica
// would otherwise hold a copy of it. On disk each payload costs a file.
constexpr std::size_t kWorthAPayload = 16 << 10;
// What `offer` needs beside the value and the id.
constexpr std::size_t kOfferBytes = 64;

// These need a turn.
void wake_a_worker(InnerSession& session) {
  try {
    session.attachment()->object().log.header().work.notify_one();
  } catch (const Error&) {
    // The object has ended, which wakes them all.
  }
}

Sent offer(InnerSession& session, Body body, std::optional<ClientId> holder, const JobOptions& options) {
  const auto offered = session.invoke<Jobs, &Jobs::offer>(body, holder, options.delay, options.priority,
                                                          std::optional<std::string_view>(options.id));
  if (offered == Jobs::Offered::added_as_only_ready) wake_a_worker(session);
  return offered == Jobs::Offered::full        ? Sent::refused
         : offered == Jobs::Offered::duplicate ? Sent::dropped
                                               : Sent::kept;
}

// The rest take their own turns.
template <auto F>
auto look(InnerSession& session) {
  const Session::Turn turn(session);
  return session.invoke<Jobs, F>();
}

// The first try asks no questions, so that a duplicate is dropped even by a full queue.
template <class Try>
bool push_when_there_is_room(InnerSession& session, const JobOptions& options, Try try_once) {
  Sent sent = try_once();
  if (sent != Sent::refused) return sent == Sent::kept;
  const auto pushed = [&] {
    const std::uint64_t most = look<&Jobs::limits>(session).max_length.value_or(0);
    if (most == 0 || look<&Jobs::size>(session) < most) sent = try_once();
    return sent != Sent::refused;
  };
  if (session.wait_for_entries(Deadline(options.timeout.value_or(session.timeout())), pushed))
    return sent == Sent::kept;
  const Session::Turn turn(session);
  throw Error(Errc::timeout,
              cat("the work queue '", session.attachment()->object().name,
                  "' is full, and the push had no effect; add workers, or raise its max_length"));
}

bool is_in_memory(InnerSession& session) {
  const Session::Turn turn(session);
  const ObjectLog& object = session.attachment()->object();
  return object.durability == Durability::memory && object.log.header().pool.load() == shm::kPoolLends;
}

// Null if the value is to go into the log.
std::unique_ptr<Buffer> loan_for(InnerSession& session, std::string_view value, const JobOptions& options) {
  if (value.size() < kWorthAPayload) return nullptr;
  if (!fits_in_log(session, value.size() + kOfferBytes + (options.id ? options.id->size() : 0))) {
    const Deadline deadline(options.timeout.value_or(session.timeout()));
    return copy_into_loan(session, value, &deadline);
  }
  try {
    return is_in_memory(session) ? copy_into_loan(session, value, nullptr) : nullptr;
  } catch (const Error& error) {
    if (error.code() != Errc::too_large) throw;
    return nullptr;  // for the budget
  }
}

}  // namespace

void limit_jobs(Session& given, const JobLimits& limits) {
  InnerSession& session = InnerSession::of(given);
  const Session::Turn turn(session);
  const JobLimits has = session.invoke<Jobs, &Jobs::limits>();
  if ((limits.max_attempts && limits.max_attempts != has.max_attempts) ||
      (limits.max_length && limits.max_length != has.max_length))
    session.invoke<Jobs, &Jobs::set_limits>(limits.max_attempts, limits.max_length);
}

bool push_job(Session& given, Buffer& loan, bool keep, const JobOptions& options) {
  InnerSession& session = InnerSession::of(given);
  return push_when_there_is_room(session, options, [&] {
    return send_loan(session, loan, keep, Deadline(options.timeout.value_or(session.timeout())),
                     [&](PayloadRef payload, std::optional<ClientId> holder) {
                       return offer(session, {{}, payload}, holder, options);
                     });
  });
}

bool push_job(Session& given, std::string_view value, const JobOptions& options) {
  InnerSession& session = InnerSession::of(given);
  if (const auto loan = loan_for(session, value, options)) return push_job(session, *loan, false, options);
  return push_when_there_is_room(session, options, [&] {
    const Session::Turn turn(session);
    return offer(session, {value, std::nullopt}, std::nullopt, options);
  });
}

std::optional<Reservation> reserve_job(Session& given, Timeout timeout, std::chrono::milliseconds lease) {
  InnerSession& session = InnerSession::of(given);
  if (lease.count() <= 0 || lease > kLongestLife)
    throw Error(Errc::rejected, "a lease must be from 1 millisecond to 100 years");
  std::optional<Reservation> reservation;
  const auto reserved = [&] {
    const Session::Turn turn(session);
    // Reserving from nothing is a read, so a worker that polls does not fill the log.
    if (session.access() != Access::read_only && session.invoke<Jobs, &Jobs::ready>() == 0) return false;
    const auto [job, holder] = session.as_client([&](ClientId client) {
      return std::pair{session.invoke<Jobs, &Jobs::reserve>(Jobs::Span{lease}, std::optional{client}),
                       client};
    });
    if (!job) return false;
    reservation = {session.link(), job->receipt, job->attempts, view_of(session, job->body, holder)};
    if (job->more_ready) wake_a_worker(session);
    return true;
  };
  if (!reserved() && timeout.count() > 0)
    session.wait_on(&shm::Header::work, Deadline(timeout), false, reserved);
  return reservation;
}

bool answer_job(Session& given, Answer answer, std::uint64_t receipt, std::chrono::milliseconds span) {
  InnerSession& session = InnerSession::of(given);
  const Session::Turn turn(session);
  if (answer == Answer::ack) return session.invoke<Jobs, &Jobs::ack>(receipt);
  if (answer == Answer::extend) return session.invoke<Jobs, &Jobs::extend>(receipt, Jobs::Span{span});
  const bool released = session.invoke<Jobs, &Jobs::release>(receipt, Jobs::Span{span});
  if (released && span.count() == 0) wake_a_worker(session);
  return released;
}

bool answer_job(SessionLink& link, Answer answer, std::uint64_t receipt, std::chrono::milliseconds span) {
  return link.with([&](InnerSession* session) {
    if (session == nullptr)
      throw Error(Errc::closed, "the handle that reserved this job is closed, so the job goes back");
    return answer_job(*session, answer, receipt, span);
  });
}

bool join_jobs(Session& given, Timeout timeout) {
  InnerSession& session = InnerSession::of(given);
  return session.wait_for_entries(Deadline(timeout), [&] {
    const JobCounts counts = look<&Jobs::counts>(session);
    return counts.ready + counts.reserved + counts.delayed == 0;
  });
}

std::vector<DeadLetter> dead_letters(Session& given) {
  InnerSession& session = InnerSession::of(given);
  std::vector<DeadLetter> letters;
  for (std::uint64_t after = 0;;) {
    const Session::Turn turn(session);
    PayloadUse& payloads = session.payloads();
    const auto page = [&]() -> std::optional<std::vector<Jobs::Letter>> {
      try {
        const InnerSession::Staying staying(session);
        return session.invoke<Jobs, &Jobs::dead>(std::optional{after});
      } catch (const Moved&) {
        return std::nullopt;
      }
    }();
    if (!page) continue;
    if (page->empty()) return letters;
    for (const Jobs::Letter& letter : *page) {
      // A payload is gone only if its letter has been retried or discarded meanwhile.
      auto value = letter.body.payload ? payloads.copy(*letter.body.payload) : std::string(letter.body.bytes);
      if (value) letters.push_back({letter.number, letter.attempts, std::move(*value)});
    }
    after = page->back().number;
  }
}

}  // namespace unilog::detail
