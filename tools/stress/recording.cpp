#include "tools/stress/recording.hpp"

#include <sys/mman.h>

#include "libclient/core/os/system.hpp"

namespace unilog::stress {
namespace {

// A round ends when a client has used its share of these. That bounds the memory, and the checker's time.
constexpr std::uint32_t kRoundCalls = 240'000;

check::Value value_of(Atom atom) {
  switch (atom.kind) {
    case Atom::none:
      return {};
    case Atom::truth:
      return atom.number != 0;
    case Atom::integer:
      return std::int64_t{atom.number};
    case Atom::garbled:
      return std::string("(garbled)");
    default:
      return atom.text();
  }
}

// The model of a kv knows no time, so a method that gives a life counts as the plain one. No model tells a
// payload from another value.
const char* method_in_model(const Step& step) {
  for (const auto& [method, plain] :
       {std::pair{"putex", "put"}, {"increx", "incr"}, {"push_loan", "push"}, {"pop_view", "pop"}}) {
    if (std::string_view(step.method) == method) return plain;
  }
  return step.method;
}

check::Call call_of(const Record& record, std::int64_t client) {
  check::Call call{.client = client, .method = method_in_model(record.step), .start = record.start};
  for (const Atom argument : record.step.arguments) {
    if (argument.kind != Atom::none && argument.kind != Atom::life) call.args.push_back(argument.text());
  }
  if (record.end == 0) return call;
  call.end = record.end;
  call.result = value_of(record.response);
  return call;
}

bool as_if_missing(const check::Call& call) {
  if (const auto* sum = std::get_if<std::int64_t>(&call.result)) return std::to_string(*sum) == call.args[1];
  if (const auto* truth = std::get_if<bool>(&call.result)) return *truth == (call.method == "put_if_absent");
  return std::holds_alternative<std::monostate>(call.result);
}

// A key of a cache may go at any time, which shows only when a call finds it missing. So such a call gets a
// `drop` beside it. That has an unknown outcome if the response leaves it open whether the key was there.
std::optional<check::Call> drop_before(const check::Call& call) {
  if (call.method == "put" || (call.method == "get" && !call.end)) return std::nullopt;
  if (call.end && !as_if_missing(call)) return std::nullopt;
  return check::Call{
      call.client, "drop", {call.args[0]}, call.start, call.method == "cas" ? std::nullopt : call.end};
}

}  // namespace

check::Time clock_now() {
  return std::chrono::nanoseconds(std::chrono::steady_clock::now().time_since_epoch()).count();
}

Record& Lane::begin(const Step& step, bool writes) {
  const std::uint32_t index = count.load(std::memory_order_relaxed);
  Record& record = room[index];
  record.step = step;
  record.writes = writes;
  record.refused = false;
  record.end.store(0, std::memory_order_relaxed);
  record.start = clock_now();
  count.store(index + 1, std::memory_order_release);
  return record;
}

Recording::Recording(std::uint32_t clients)
    : bytes_((clients + 1) * sizeof(Lane) + 2 * kRoundCalls * sizeof(Record)) {
  void* const memory = mmap(nullptr, bytes_, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
  if (memory == MAP_FAILED) detail::throw_errno("cannot map memory for the history");
  lanes_ = {static_cast<Lane*>(memory), clients + 1};
  auto* next = reinterpret_cast<Record*>(lanes_.data() + lanes_.size());
  for (Lane& lane : lanes_) {
    lane.room = {next, &lane == &lanes_.back() ? kRoundCalls : kRoundCalls / clients};
    next += lane.room.size();
  }
}

Recording::~Recording() { munmap(lanes_.data(), bytes_); }

std::uint64_t Recording::calls() const {
  std::uint64_t sum = 0;
  for (const Lane& lane : lanes_) sum += lane.records().size();
  return sum;
}

check::Time Recording::longest_call() const {
  check::Time longest = 0;
  for (const Lane& lane : lanes_) {
    for (const Record& record : lane.records()) longest = std::max(longest, record.end - record.start);
  }
  return longest;
}

void Recording::count_jobs(JobTally& tally) const {
  for (const Lane& lane : lanes_) {
    for (const Record& record : lane.records()) {
      if (record.end == 0) continue;
      const std::string_view method = record.step.method;
      const Atom response = record.response;
      if (record.refused) {
        ++tally.refused;
      } else if (method == "push_loan") {
        ++tally.loans;
      } else if (response.kind == Atom::delivery) {
        if (method == "dead") ++tally.dead;
        if (method == "reserve" && response.attempt() > 1) ++tally.repeated;
      } else if (record.step.arguments[0].kind == Atom::delivery) {
        if (response.number == 0) ++tally.late;
        if (response.number != 0 && method == "ack") ++tally.acknowledged;
      }
    }
  }
}

std::vector<check::Call> Recording::history(const Workload& workload) const {
  std::vector<check::Call> history;
  history.reserve(calls());
  for (const Lane& lane : lanes_) {
    // Each worker starts by setting the limits. The one before it has gone at some time after its last call.
    std::optional<check::Call> departure;
    for (const Record& record : lane.records()) {
      check::Call call = call_of(record, &lane - lanes_.data());
      if (departure && call.method == "set_limits") history.push_back(*departure);
      if (workload.type == "workqueue")
        departure = {call.client, "client_gone", {}, call.end.value_or(call.start)};
      if (record.refused) continue;
      if (call.method == "clear") {
        for (Atom key{Atom::key}; key.number < workload.keys; ++key.number)
          history.push_back({call.client, "drop", {key.text()}, call.start, call.end});
        continue;
      }
      if (auto drop = workload.forgets ? drop_before(call) : std::nullopt)
        history.push_back(std::move(*drop));
      history.push_back(std::move(call));
    }
    if (departure) history.push_back(*departure);
  }
  return history;
}

void Recording::clear() {
  for (Lane& lane : lanes_) {
    lane.count = 0;
    lane.leave = false;
  }
}

}  // namespace unilog::stress
