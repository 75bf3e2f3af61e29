// What runs in a client's process.
#include <charconv>
#include <csignal>
#include <cstring>
#include <ctime>
#include <unilog/detail/session.hpp>

#include "libclient/core/attach/session.hpp"
#include "libclient/core/protocol/proposer.hpp"
#include "libclient/core/types/builtin_types.hpp"
#include "tools/stress/caller.hpp"

namespace unilog::stress {
namespace {

constexpr std::uint32_t kMeanCallsPerFault = 300;
constexpr check::Time kLongestCalm = 60'000'000;  // so that slow calls meet faults too

constexpr std::uint64_t kLongestValue = 4096;
constexpr std::uint64_t kLongestBulk = 96 << 10;
constexpr std::uint64_t kLongestMessage = 192 << 10;

AccessChoice shared_if_possible(const Round& round) {
  return round.workload.type == "kv" ? Access::shared : Access::replica;
}

// A signal from another process would wait for that process to be scheduled. A timer's interrupts the client
// at whatever instruction it has reached, and the rate of faults follows the rate of calls.
class Fuse {
 public:
  Fuse(int signal, Random& random) : signal_(signal), random_(random) {
    if (signal == 0) return;
    sigevent event{};
    event.sigev_notify = SIGEV_SIGNAL;
    event.sigev_signo = signal;
    if (timer_create(CLOCK_MONOTONIC, &event, &timer_) != 0) throw_errno("cannot make a timer");
    due_ = clock_now() + random.below(kLongestCalm);
    calls_left_ = random.below(2 * kMeanCallsPerFault);
    if (random.below(16) == 0) light(500'000);  // while it attaches or catches up
  }

  void after(const Record& call) {
    if (signal_ != 0 && (calls_left_-- == 0 || call.end > due_)) light(50'000 + call.end - call.start);
  }

  bool spent() const {
    itimerspec left{};
    return signal_ == 0 && timer_gettime(timer_, &left) == 0 && left.it_value.tv_nsec == 0;
  }

 private:
  void light(check::Time longest) {
    const itimerspec once{.it_value = {0, 1 + random_.below(std::min(longest, kLongestCalm))}};
    timer_settime(timer_, 0, &once, nullptr);
    signal_ = 0;
  }

  int signal_;  // 0 once it is lit
  Random& random_;
  timer_t timer_{};
  check::Time due_ = 0;
  std::uint32_t calls_left_ = 0;
};

// Each step is one method of the type.
class MethodCaller final : public Caller {
 public:
  MethodCaller(const Round& round, std::unique_ptr<Session> session)
      : session_(std::move(session)), max_invocation_(round.max_invocation) {}

  const Record& call(const Step& step, Lane& lane, bool twice) override {
    const auto& methods = session_->description().methods;
    const auto method = std::find_if(methods.begin(), methods.end(),
                                     [&](const MethodDescription& one) { return one.name == step.method; });
    if (method == methods.end()) throw std::logic_error(cat("the type has no method ", step.method));
    const auto number = static_cast<std::uint8_t>(method - methods.begin());
    encode_arguments(step, *method);

    Record& record = lane.begin(step, method->kind != MethodKind::read);
    if (twice) send(number, *method);
    const std::string_view response = send(number, *method);
    const check::Time end = clock_now();
    record.response = decode_response(method->response, response);
    record.end.store(end, std::memory_order_release);
    return record;
  }

 private:
  void encode_arguments(const Step& step, const MethodDescription& method) {
    arguments_.truncate();
    bool optional_left = method.arguments.ends_with("oq)");
    for (const Atom argument : step.arguments) {
      if (argument.kind == Atom::integer || argument.kind == Atom::life) {
        if (std::exchange(optional_left, false)) arguments_.write(true);
        arguments_.write(std::int64_t{argument.number});
      } else if (argument.kind != Atom::none) {
        spell(argument, max_invocation_, spelt_);
        arguments_.write(spelt_);
      }
    }
    if (optional_left) arguments_.write(false);
  }

  std::string_view send(std::uint8_t number, const MethodDescription& method) {
    session_->begin(number, method.stamped).raw(arguments_.bytes());
    if (method.kind == MethodKind::read) return returned_value(session_->ask());
    if (method.response != "n") return returned_value(session_->call());
    session_->post(true);
    return {};
  }

  Atom decode_response(std::string_view schema, std::string_view bytes) {
    if (schema == "n") return {};
    if (schema == "?") return {Atom::truth, decode<bool>(bytes)};
    if (schema == "q") {
      const auto number = decode<std::uint64_t>(bytes);
      return {number <= UINT32_MAX ? Atom::integer : Atom::garbled, static_cast<std::uint32_t>(number)};
    }
    const auto text =
        schema == "os" ? decode<std::optional<std::string_view>>(bytes) : decode<std::string_view>(bytes);
    if (!text) return {};
    Atom atom{text->starts_with('v') ? Atom::value : text->starts_with('b') ? Atom::bulk : Atom::digits};
    std::from_chars(text->begin() + (atom.filled() ? 1 : 0), text->end(), atom.number);
    spell(atom, max_invocation_, spelt_);
    return spelt_ == *text ? atom : Atom{Atom::garbled};
  }

  std::unique_ptr<Session> session_;
  std::uint64_t max_invocation_;
  Writer arguments_;
  std::string spelt_;
};

std::unique_ptr<Caller> open_caller(const Round& round, AccessChoice access,
                                    unsigned fast_attempts = shm::Appender::kFastAttempts) {
  auto session =
      open_session(round.name, builtin_type(round.workload.type),
                   {.dir = round.rig.instance().dir(), .access = access, .create = false}, fast_attempts);
  if (round.workload.has_payloads) return message_caller(round, std::move(session));
  return std::make_unique<MethodCaller>(round, std::move(session));
}

// Moves on from a call that has returned, or from none.
void advance(Situation& now, const Round& round, const Lane& lane, const Record* call) {
  const std::span<const Lane> lanes = round.recording.lanes();
  now.fresh = {Atom::value,
               static_cast<std::uint32_t>(lane.records().size() * lanes.size() + (&lane - lanes.data()))};
  if (call == nullptr) return;
  ++now.index;
  now.last = call->step;
  now.last_response = call->response;
}

}  // namespace

// Most values are short. One in 64 is longer than a chunk of a small log. A bulk leaves room in its entry for
// a value. One message in 8 is long, and most of those are too long for a small log. No two words of a
// filling are alike, so bytes from another value or another offset show.
void spell(Atom atom, std::uint64_t max_invocation, std::string& bytes) {
  bytes = atom.text();
  if (!atom.filled()) return;
  constexpr std::uint64_t kOdd = 0x9e37'79b9'7f4a'7c15;
  const std::uint64_t mixed = (atom.number * kOdd) >> 32;
  const std::uint64_t longest = atom.kind == Atom::bulk
                                    ? std::min(kLongestBulk, max_invocation - 2 * kLongestValue)
                                : atom.kind == Atom::message && mixed % 8 == 1 ? kLongestMessage
                                : mixed % 64 == 0                              ? kLongestValue
                                                                               : 48;
  const std::size_t start = (bytes += ':').size();
  const std::size_t end = start + mixed / 64 % longest;
  bytes.resize(end + sizeof(std::uint64_t));
  for (std::size_t at = start; at < end; at += sizeof(std::uint64_t)) {
    const std::uint64_t word = (std::uint64_t{atom.number} << 32 | at) * kOdd;
    std::memcpy(&bytes[at], &word, sizeof word);
  }
  bytes.resize(end);
}

void run_client(const Round& round, Lane& lane, std::uint64_t seed, int fault) {
  Random random(seed);
  Fuse fuse(fault, random);
  const unsigned fast_attempts = random.below(2) == 0 ? 0 : shm::Appender::kFastAttempts;
  const bool remote = &lane - round.recording.lanes().data() < round.plan.remote_clients;
  const AccessChoice local[] = {Access::replica, shared_if_possible(round), {}};
  const auto caller = open_caller(
      round, remote ? AccessChoice{Access::remote} : local[random.below(std::size(local))], fast_attempts);
  Situation now{random};
  advance(now, round, lane, nullptr);
  while (!lane.leave && !lane.full()) {
    const bool twice = round.plan.plant == Plant::repeat && now.index % 8 == 0;
    const Record& call = caller->call(round.workload.next(now), lane, twice);
    fuse.after(call);
    advance(now, round, lane, &call);
    // Some time after its pause a client leaves in good order, and makes way for one with a new fuse.
    if (fault == SIGSTOP && now.index % 128 == 0 && fuse.spent()) break;
  }
  caller->finish(false);
}

void read_final_state(const Round& round) {
  Random random(0);
  Lane& lane = round.recording.lanes().back();
  const std::unique_ptr<Caller> callers[kReaders] = {open_caller(round, Access::replica),
                                                     open_caller(round, Access::remote),
                                                     open_caller(round, shared_if_possible(round))};
  std::uint32_t turn = 0;
  Situation now{random};
  advance(now, round, lane, nullptr);
  while (const std::optional<Step> step = round.workload.read_out(now)) {
    if (lane.full()) throw Failure("the object gives out more values than were put in");
    advance(now, round, lane, &callers[turn % kReaders]->call(*step, lane, false));
    if (now.last_response.kind == Atom::garbled) return;   // the checker will say so
    if (now.last_response.kind != Atom::delivery) ++turn;  // a job stays with its handle
  }
  for (const auto& caller : callers) caller->finish(&caller == &callers[kReaders - 1]);
}

}  // namespace unilog::stress
