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

}  // namespace

check::Time clock_now() {
  return std::chrono::nanoseconds(std::chrono::steady_clock::now().time_since_epoch()).count();
}

Record& Lane::begin(const Step& step, bool writes) {
  const std::uint32_t index = count.load(std::memory_order_relaxed);
  Record& record = room[index];
  record.step = step;
  record.writes = writes;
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

std::vector<check::Call> Recording::history() const {
  std::vector<check::Call> history;
  history.reserve(calls());
  for (const Lane& lane : lanes_) {
    for (const Record& record : lane.records()) {
      check::Call& call = history.emplace_back();
      call = {.client = &lane - lanes_.data(), .method = record.step.method, .start = record.start};
      for (const Atom argument : record.step.arguments) {
        if (argument.kind != Atom::none) call.args.push_back(argument.text());
      }
      if (record.end == 0) continue;
      call.end = record.end;
      call.result = value_of(record.response);
    }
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
