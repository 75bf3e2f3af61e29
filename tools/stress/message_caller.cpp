// The calls of a work queue, and of a queue with payloads. They go through the functions behind the handles,
// since those wait, wake workers and pass payloads.
#include <charconv>
#include <deque>
#include <map>
#include <unilog/queue.hpp>
#include <unilog/work_queue.hpp>

#include "libclient/core/attach/session.hpp"
#include "tools/stress/caller.hpp"

namespace unilog::stress {
namespace {

// Every client also consumes, so none may wait long for the others to make room.
constexpr auto kShortWait = 200us;
constexpr auto kJoinWait = 20ms;
constexpr std::uint64_t kMaxLength = 200;
constexpr std::size_t kLingeringViews = 3;

class MessageCaller final : public Caller {
 public:
  MessageCaller(const Round& round, std::unique_ptr<Session> session)
      : round_(round), owned_(std::move(session)), session_(InnerSession::of(*owned_)) {}

  const Record& call(const Step& step, Lane& lane, bool twice) override {
    const std::string_view method = step.method;
    Record& record = lane.begin(step, method.starts_with("push") || step.arguments[0].kind == Atom::delivery);
    if (twice && method.starts_with("push")) push(step);
    const std::optional<Atom> response = carry_out(step);
    const check::Time end = clock_now();
    record.response = response.value_or(Atom{});
    record.refused = !response;
    record.end.store(end, std::memory_order_release);
    while (lingering_.size() > kLingeringViews) drop_a_view();
    return record;
  }

  void finish(bool last) override {
    for (auto& [delivery, job] : jobs_) lingering_.push_back(std::move(job.view));
    while (!lingering_.empty()) drop_a_view();
    if (!last) return;
    if (has_jobs()) session_.invoke<WorkQueueState, &WorkQueueState::discard>(std::optional<std::uint64_t>{});
    try {
      lend(session_, kPayloadBudget, kPatience);
    } catch (const Error& error) {
      throw Failure(cat("a payload has leaked, since nothing is in use and yet ", error.what()));
    }
  }

 private:
  struct Viewed {
    Atom message;
    std::unique_ptr<Buffer> buffer;

    std::string_view bytes() const { return {buffer->bytes().data(), buffer->bytes().size()}; }
  };
  struct Reserved {
    std::uint64_t receipt;
    Viewed view;
  };

  bool has_jobs() const { return round_.workload.type == "workqueue"; }
  static Atom truth(bool value) { return {Atom::truth, value}; }
  static std::chrono::milliseconds span(Atom atom) { return std::chrono::milliseconds{atom.number}; }

  // Empty if the call found no room, and had no effect.
  std::optional<Atom> carry_out(const Step& step) {
    const std::string_view method = step.method;
    if (method.starts_with("push")) return push(step);
    if (method == "reserve") return reserve(span(step.arguments[0]));
    if (method == "ack") return answer(Answer::ack, step);
    if (method == "release") return answer(Answer::release, step);
    if (method == "extend") return answer(Answer::extend, step);
    if (method == "pop_view") return pop_and_keep();
    if (method == "join") return join();
    if (method == "dead") return next_letter();
    if (method == "pop") {
      const auto value = session_.invoke<QueueState, &QueueState::pop>();
      return value ? recognise(*value) : Atom{};
    }
    if (method != "set_limits") throw std::logic_error(cat("the type has no method ", method));
    limit_jobs(session_, {step.arguments[0].number, kMaxLength});
    return Atom{};
  }

  std::optional<Atom> push(const Step& step) {
    const Atom message = step.arguments[0];
    spell(message, round_.max_invocation, spelt_);
    const JobOptions options{.delay = span(step.arguments[1]),
                             .priority = static_cast<std::int32_t>(step.arguments[2].number),
                             .timeout = kShortWait};
    const Deadline stuck(session_.timeout());
    try {
      if (step.method == std::string_view("push_loan")) return push_a_loan(message, options);
      if (has_jobs()) return truth(push_job(session_, spelt_, options));
      return push_value(session_, spelt_, spelt_.size() < kSurelyLogged) ? std::optional{Atom{}}
                                                                         : std::nullopt;
    } catch (const Error& error) {
      // Only the waits for the budget and for the queue's length are short.
      if (stuck.passed() || (error.code() != Errc::log_full && error.code() != Errc::timeout)) throw;
      return std::nullopt;
    }
  }

  // Every second loan goes on as a view, as it does under an array in Python.
  Atom push_a_loan(Atom message, const JobOptions& options) {
    std::unique_ptr<Buffer> loan = lend(session_, spelt_.size(), kShortWait);
    std::ranges::copy(spelt_, loan->bytes().data());
    const bool keep = ++loans_ % 2 == 0;
    Atom response;
    if (has_jobs()) {
      response = truth(push_job(session_, *loan, keep, options));
    } else {
      push_loan(session_, *loan, keep);
    }
    if (!keep) return response;
    if (round_.plan.plant == Plant::payload) ++loan->bytes().back();
    lingering_.push_back({message, std::move(loan)});
    return response;
  }

  Atom reserve(std::chrono::milliseconds lease) {
    auto job = reserve_job(session_, kShortWait, lease);
    if (!job) return {};
    Viewed view{{}, std::move(job->value)};
    view.message = recognise(view.bytes());
    const Atom delivery = Atom::delivery_of(view.message, job->attempts);
    if (delivery.kind == Atom::delivery) jobs_[delivery.number] = {job->receipt, std::move(view)};
    return delivery;
  }

  // A view outlasts its job.
  Atom answer(Answer answer, const Step& step) {
    const auto job = jobs_.find(step.arguments[0].number);
    if (job == jobs_.end()) throw Failure("one attempt at a job was delivered twice");
    if (answer == Answer::release && round_.plan.plant == Plant::job) answer = Answer::ack;
    const bool accepted = answer_job(session_, answer, job->second.receipt, span(step.arguments[1]));
    if (answer != Answer::extend) lingering_.push_back(std::move(jobs_.extract(job).mapped().view));
    return truth(accepted);
  }

  Atom pop_and_keep() {
    Viewed view{{}, pop_view(session_, kShortWait)};
    if (!view.buffer) return {};
    view.message = recognise(view.bytes());
    return view.message.kind == Atom::garbled ? view.message
                                              : lingering_.emplace_back(std::move(view)).message;
  }

  // Only the reader of the final state joins.
  Atom join() {
    const bool done = join_jobs(session_, kJoinWait);
    if (!done && patience_.passed())
      throw Failure("a job stays reserved or delayed, though its worker has gone");
    return truth(done);
  }

  Atom next_letter() {
    if (!letters_) letters_ = dead_letters(session_);
    if (letters_->empty()) return {};
    const Atom letter = Atom::delivery_of(recognise(letters_->back().value), letters_->back().attempts);
    letters_->pop_back();
    return letter;
  }

  Atom recognise(std::string_view bytes) {
    Atom message{Atom::message};
    if (!bytes.empty()) std::from_chars(bytes.begin() + 1, bytes.end(), message.number);
    spell(message, round_.max_invocation, spelt_);
    return spelt_ == bytes ? message : Atom{Atom::garbled};
  }

  void drop_a_view() {
    const Viewed& view = lingering_.front();
    spell(view.message, round_.max_invocation, spelt_);
    if (spelt_ != view.bytes())
      throw Failure(cat("the bytes of ", view.message.text(), " changed under a view"));
    lingering_.pop_front();
  }

  const Round& round_;
  const std::unique_ptr<Session> owned_;
  InnerSession& session_;
  const Deadline patience_{kPatience};
  std::map<std::uint32_t, Reserved> jobs_;  // by the number of their delivery
  std::deque<Viewed> lingering_;
  std::optional<std::vector<DeadLetter>> letters_;
  std::uint64_t loans_ = 0;
  std::string spelt_;
};

}  // namespace

std::unique_ptr<Caller> message_caller(const Round& round, std::unique_ptr<Session> session) {
  return std::make_unique<MessageCaller>(round, std::move(session));
}

}  // namespace unilog::stress
