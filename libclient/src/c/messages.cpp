// The C interface's functions for payloads and work queues.
#include <unilog/queue.hpp>
#include <unilog/work_queue.hpp>

#include "libclient/core/attach/session.hpp"
#include "libclient/src/c/handle.hpp"

namespace unilog::detail {
namespace {

// To C it is an incomplete type.
Buffer* buffer_in(unilog_buffer* buffer) { return reinterpret_cast<Buffer*>(buffer); }
const Buffer* buffer_in(const unilog_buffer* buffer) { return reinterpret_cast<const Buffer*>(buffer); }
unilog_buffer* for_caller(std::unique_ptr<Buffer> buffer) {
  return reinterpret_cast<unilog_buffer*>(buffer.release());
}

Session& jobs_of(unilog_handle* handle) { return session_of<WorkQueueState>(handle); }

std::chrono::milliseconds span_of(std::uint64_t milliseconds) {
  return std::chrono::milliseconds{
      static_cast<std::int64_t>(std::min<std::uint64_t>(milliseconds, INT64_MAX))};
}

bool asks_to_keep(std::uint32_t flags) {
  if ((flags & ~std::uint32_t{UNILOG_KEEP}) != 0)
    throw Error(Errc::invalid_argument, "the flags of a push must be 0 or UNILOG_KEEP");
  return flags != 0;
}

JobOptions job_options(const unilog_job_options* options) {
  if (options == nullptr) return {};
  if (options->size != sizeof *options)
    throw Error(Errc::invalid_argument,
                "the job's options have the wrong size; start from UNILOG_JOB_OPTIONS_INIT");
  JobOptions wanted{span_of(options->delay_ms), options->priority, std::nullopt, std::nullopt};
  if (view_of(options->id).data() != nullptr) wanted.id = view_of(options->id);
  if (options->timeout_ns != 0) wanted.timeout = duration_of(options->timeout_ns);
  return wanted;
}

int answer_for(unilog_handle* handle, Answer answer, std::uint64_t receipt, std::uint64_t milliseconds,
               int* held) {
  return guarded([&] { give(held, answer_job(jobs_of(handle), answer, receipt, span_of(milliseconds))); });
}

template <auto F>
int take_dead_letters(unilog_handle* handle, std::uint64_t number, std::uint64_t* count) {
  return guarded([&] {
    InnerSession& session = InnerSession::of(jobs_of(handle));
    const Session::Turn turn(session);
    give(count, session.invoke<WorkQueueState, F>(number != 0 ? std::optional{number} : std::nullopt));
  });
}

}  // namespace
}  // namespace unilog::detail

using namespace unilog::detail;

int unilog_client(unilog_handle* handle, std::uint64_t* client) {
  return guarded(handle, [&](unilog_handle& open) {
    const Session::Turn turn(*open.session);
    give(client, static_cast<std::uint64_t>(open.session->client()));
  });
}

int unilog_loan(unilog_handle* handle, std::size_t size, std::uint64_t timeout_ns, unilog_buffer** loan) {
  return guarded(handle, [&](unilog_handle& open) {
    given(loan, "the place for the loan") = nullptr;
    Session& session = open.type.name == "workqueue" ? jobs_of(handle) : session_of<QueueState>(handle);
    *loan = for_caller(lend(session, size, duration_of(timeout_ns)));
  });
}

void* unilog_buffer_data(const unilog_buffer* buffer) {
  return buffer != nullptr ? buffer_in(buffer)->bytes().data() : nullptr;
}

std::size_t unilog_buffer_size(const unilog_buffer* buffer) {
  return buffer != nullptr ? buffer_in(buffer)->bytes().size() : 0;
}

void unilog_buffer_release(unilog_buffer* buffer) { delete buffer_in(buffer); }

int unilog_queue_push_loan(unilog_handle* handle, unilog_buffer* loan, std::uint32_t flags) {
  return guarded([&] {
    push_loan(session_of<QueueState>(handle), given(buffer_in(loan), "the loan"), asks_to_keep(flags));
  });
}

int unilog_queue_pop_view(unilog_handle* handle, std::uint64_t timeout_ns, unilog_buffer** view) {
  return guarded([&] {
    given(view, "the place for the view") = nullptr;
    *view = for_caller(pop_view(session_of<QueueState>(handle), duration_of(timeout_ns)));
  });
}

int unilog_work_set_limits(unilog_handle* handle, const std::uint32_t* max_attempts,
                           const std::uint64_t* max_length) {
  unilog::JobLimits limits;
  if (max_attempts != nullptr) limits.max_attempts = *max_attempts;
  if (max_length != nullptr) limits.max_length = *max_length;
  return guarded([&] { limit_jobs(jobs_of(handle), limits); });
}

int unilog_work_push(unilog_handle* handle, unilog_bytes value, const unilog_job_options* options,
                     int* added) {
  return guarded([&] { give(added, push_job(jobs_of(handle), view_of(value), job_options(options))); });
}

int unilog_work_push_loan(unilog_handle* handle, unilog_buffer* loan, std::uint32_t flags,
                          const unilog_job_options* options, int* added) {
  return guarded([&] {
    give(added, push_job(jobs_of(handle), given(buffer_in(loan), "the loan"), asks_to_keep(flags),
                         job_options(options)));
  });
}

int unilog_work_reserve(unilog_handle* handle, std::uint64_t timeout_ns, std::uint64_t lease_ms,
                        unilog_job* job) {
  return guarded([&] {
    given(job, "the place for the job") = {};
    if (auto found = reserve_job(jobs_of(handle), duration_of(timeout_ns), span_of(lease_ms)))
      *job = {found->receipt, found->attempts, for_caller(std::move(found->value))};
  });
}

int unilog_work_ack(unilog_handle* handle, std::uint64_t receipt, int* held) {
  return answer_for(handle, Answer::ack, receipt, 0, held);
}

int unilog_work_release(unilog_handle* handle, std::uint64_t receipt, std::uint64_t delay_ms, int* held) {
  return answer_for(handle, Answer::release, receipt, delay_ms, held);
}

int unilog_work_extend(unilog_handle* handle, std::uint64_t receipt, std::uint64_t lease_ms, int* held) {
  return answer_for(handle, Answer::extend, receipt, lease_ms, held);
}

int unilog_work_join(unilog_handle* handle, std::uint64_t timeout_ns) {
  return guarded([&] {
    return join_jobs(jobs_of(handle), duration_of(timeout_ns))
               ? UNILOG_OK
               : fail(unilog::Errc::timeout, "the work queue still has unfinished jobs");
  });
}

int unilog_work_counts(unilog_handle* handle, unilog_job_counts* counts) {
  return guarded([&] {
    InnerSession& session = InnerSession::of(jobs_of(handle));
    const Session::Turn turn(session);
    const unilog::JobCounts has = session.invoke<WorkQueueState, &WorkQueueState::counts>();
    give(counts, unilog_job_counts{has.ready, has.reserved, has.delayed, has.dead,
                                   has.oldest.value_or(unilog::Time{}).time_since_epoch().count()});
  });
}

int unilog_work_dead(unilog_handle* handle,
                     void (*visit)(void* data, std::uint64_t number, std::uint32_t attempts,
                                   unilog_bytes value),
                     void* data) {
  return guarded([&] {
    if (visit == nullptr) refuse_null("the function to call");
    for (const unilog::DeadLetter& letter : dead_letters(jobs_of(handle)))
      visit(data, letter.number, letter.attempts, bytes_of(letter.value));
  });
}

int unilog_work_retry(unilog_handle* handle, std::uint64_t number, std::uint64_t* count) {
  return take_dead_letters<&WorkQueueState::retry>(handle, number, count);
}

int unilog_work_discard(unilog_handle* handle, std::uint64_t number, std::uint64_t* count) {
  return take_dead_letters<&WorkQueueState::discard>(handle, number, count);
}
