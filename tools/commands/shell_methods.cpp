#include "tools/commands/shell_methods.hpp"

#include <nlohmann/json.hpp>
#include <unilog/detail/expiring.hpp>
#include <unilog/queue.hpp>
#include <unilog/work_queue.hpp>

#include "libclient/core/attach/session.hpp"
#include "libclient/core/types/builtin_types.hpp"
#include "tools/monitor/survey.hpp"
#include "tools/text/output.hpp"

namespace unilog::cli {
namespace {

using Millis = WorkQueueState::Span;

Timeout time_to_wait(Millis given, Timeout otherwise) {
  if (given && given->count() < 0) usage_error("WAIT_MS must not be negative");
  return given ? Timeout(*given) : otherwise;
}

JsonOutput push_to_queue(Session& session, std::string_view value) {
  push_value(session, value, true);
  return nullptr;
}

JsonOutput push_a_job(Session& session, std::string_view value, Millis delay,
                      std::optional<std::int32_t> priority, std::optional<std::string> id) {
  return push_job(session, value,
                  {delay.value_or(std::chrono::milliseconds{0}), priority.value_or(0), std::move(id)});
}

// No client holds the job, so it stays reserved when the command has ended. Nor does one hold its payload,
// which can therefore go once the lease has run out.
JsonOutput reserve_for_shell(Session& given, Millis lease, Millis wait) {
  InnerSession& session = InnerSession::of(given);
  const Deadline deadline(time_to_wait(wait, {}));
  if (lease && (lease->count() <= 0 || *lease > kLongestLife))
    throw Error(Errc::rejected, "a lease must be from 1 millisecond to 100 years");
  JsonOutput reservation;
  session.wait_on(&shm::Header::work, deadline, false, [&] {
    if (session.invoke<WorkQueueState, &WorkQueueState::ready>() == 0) return false;
    const auto job =
        session.invoke<WorkQueueState, &WorkQueueState::reserve>(lease, std::optional<ClientId>{});
    if (!job) return false;
    const auto value =
        job->body.payload ? session.payloads().copy(*job->body.payload) : std::string(job->body.bytes);
    if (!value) {
      throw Error(Errc::damaged, cat("the payload of the job with receipt ", job->receipt,
                                     " has gone; if the lease was very short, ask for a longer one"));
    }
    reservation = {{"receipt", job->receipt}, {"attempts", job->attempts}, {"value", json_bytes(*value)}};
    if (job->more_ready) session.attachment()->object().log.header().work.notify_one();
    return true;
  });
  return reservation;
}

JsonOutput release_a_job(Session& session, std::uint64_t receipt, Millis delay) {
  return answer_job(session, Answer::release, receipt, delay.value_or(std::chrono::milliseconds{0}));
}

JsonOutput join_the_queue(Session& session, Millis wait) {
  return join_jobs(session, time_to_wait(wait, std::chrono::nanoseconds::max()));
}

JsonOutput show_counts(Session& given) {
  InnerSession& session = InnerSession::of(given);
  const JobCounts counts = session.invoke<WorkQueueState, &WorkQueueState::counts>();
  const auto age = age_in_ms(session.attachment()->object(), counts.oldest);
  return {{"ready", counts.ready},
          {"reserved", counts.reserved},
          {"delayed", counts.delayed},
          {"dead", counts.dead},
          {"oldest_age_ms", age ? JsonOutput(*age) : JsonOutput()}};
}

JsonOutput show_limits(Session& session) {
  const JobLimits limits = InnerSession::of(session).invoke<WorkQueueState, &WorkQueueState::limits>();
  return {{"max_attempts", limits.max_attempts.value_or(0)}, {"max_length", limits.max_length.value_or(0)}};
}

JsonOutput show_dead(Session& session) {
  JsonOutput letters = JsonOutput::array();
  for (const DeadLetter& letter : dead_letters(session))
    letters.push_back(
        {{"number", letter.number}, {"attempts", letter.attempts}, {"value", json_bytes(letter.value)}});
  return letters;
}

template <class... Arguments>
std::tuple<Arguments...> shell_arguments(JsonOutput (*)(Session&, Arguments...));

// A method that the function carries out.
template <auto F>
ShellMethod by_function(const char* name, MethodKind kind, std::vector<std::string> names) {
  using Arguments = decltype(shell_arguments(F));
  MethodSchema schema = method_schemas({.methods = {{name, schema_of<Arguments>(), "n", kind}}}).front();
  schema.names = std::move(names);
  return {std::move(schema), 0, [](Session& session, std::string_view arguments) {
            return std::apply([&](auto... each) { return F(session, std::move(each)...); },
                              decode<Arguments>(arguments));
          }};
}

}  // namespace

std::vector<ShellMethod> shell_methods(const TypeDescription& type) {
  std::vector<ShellMethod> methods;
  for (MethodSchema& schema : method_schemas(type))
    methods.push_back({std::move(schema), static_cast<std::uint8_t>(methods.size())});
  const auto name_of = [](const ShellMethod& method) -> std::string_view {
    return method.schema.description.name;
  };
  const auto own = [&](std::string_view name, std::vector<std::string> names = {}) {
    ShellMethod method = *std::ranges::find(methods, name, name_of);
    method.schema.names = std::move(names);
    return method;
  };

  constexpr MethodKind kRead = MethodKind::read;
  constexpr MethodKind kWrite = MethodKind::write;
  if (is_work_queue(type) && methods.size() >= erased<WorkQueueState>().methods.size()) {
    return {by_function<push_a_job>("push", kWrite, {"VALUE", "DELAY_MS", "PRIORITY", "ID"}),
            by_function<reserve_for_shell>("reserve", kWrite, {"LEASE_MS", "WAIT_MS"}),
            own("ack", {"RECEIPT"}),
            by_function<release_a_job>("release", kWrite, {"RECEIPT", "DELAY_MS"}),
            own("extend", {"RECEIPT", "LEASE_MS"}),
            by_function<join_the_queue>("join", kRead, {"WAIT_MS"}),
            own("size"),
            by_function<show_counts>("counts", kRead, {}),
            by_function<show_dead>("dead", kRead, {}),
            own("retry", {"NUMBER"}),
            own("discard", {"NUMBER"}),
            by_function<show_limits>("limits", kRead, {}),
            own("set_limits", {"MAX_ATTEMPTS", "MAX_LENGTH"})};
  }
  if (carrier_type(type) != nullptr && !is_work_queue(type) &&
      methods.size() > method_index<QueueState, &QueueState::size>)
    return {by_function<push_to_queue>("push", kWrite, {}), own("pop"), own("size")};
  if (builtin_type(type.name) != nullptr) {
    std::erase_if(methods, [&](const ShellMethod& method) {
      return name_of(method) == kClientGone || name_of(method) == "acquire_tied";
    });
  }
  return methods;
}

}  // namespace unilog::cli
