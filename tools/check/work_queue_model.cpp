// workqueue: follows each job through its deliveries, and then compares each reserve with the jobs that were
// certainly ready during all of it. It does not search for an order of all calls, so it reports only real
// faults, but may miss one that shows only in the overlapping calls on several jobs.
#include <map>
#include <set>
#include <unordered_map>
#include <utility>

#include "tools/check/models.hpp"

namespace unilog::check {
namespace {

Time later_by(Time time, Time span) { return span >= kNever - time ? kNever : time + span; }

std::optional<std::int64_t> number_at(const Entry& entry, std::size_t index) {
  return index < entry.call->args.size() ? parse_integer(entry.call->args[index]) : std::nullopt;
}

// A delay or a lease.
std::optional<Time> span_at(const Entry& entry, std::size_t index) {
  const auto span = number_at(entry, index);
  if (span && *span < 0) throw std::invalid_argument(to_json_line(*entry.call) + ": a time is negative");
  return span;
}

bool said(const Entry& entry, bool response) {
  return entry.known() && entry.call->result == Value{response};
}

// "VALUE#ATTEMPT"
std::pair<std::string_view, std::int64_t> delivery_named(std::string_view name) {
  const std::size_t mark = name.rfind('#');
  if (mark == std::string_view::npos) return {name, 0};
  return {name.substr(0, mark), parse_integer(name.substr(mark + 1)).value_or(0)};
}

struct JobDelivery {
  const Entry* reserve = nullptr;
  std::vector<const Entry*> answers;
};

struct JobCalls {
  const Entry* push = nullptr;
  std::map<std::int64_t, JobDelivery> deliveries;  // by attempt
  const Entry* letter = nullptr;
  std::int64_t last_attempt = 0;  // that a reserve or the dead letter has shown
  Time pushed_by = kNever;
  Part all;

  // Lower goes first, if it is known when the push took effect.
  std::pair<std::int64_t, Time> rank(Time pushed) const { return {~number_at(*push, 2).value_or(0), pushed}; }
};

// A job was certainly ready between these times.
struct ReadySpan {
  const JobCalls* job;
  Time from;
  Time until;
  bool by_clock;  // the end of a delay or a lease made it so
};

// When a job can have come to its present state.
struct Bounds {
  Time earliest;
  Time latest;
};

Bounds lease_end(const JobDelivery& delivery) {
  const auto end_of = [](const Entry& entry, std::size_t index) {
    const auto lease = span_at(entry, index);
    return Bounds{later_by(entry.start, lease.value_or(0)), later_by(entry.end, lease.value_or(kNever))};
  };
  Time renewed = -1;
  for (const Entry* answer : delivery.answers) {
    if (answer->is("extend") && said(*answer, true)) renewed = std::max(renewed, answer->start);
  }
  Bounds end = renewed < 0 ? end_of(*delivery.reserve, 0) : Bounds{kNever, 0};
  for (const Entry* answer : delivery.answers) {
    if (!answer->is("extend") || said(*answer, false) || answer->end < renewed) continue;
    const Bounds other = end_of(*answer, 1);
    end = {std::min(end.earliest, other.earliest), std::max(end.latest, other.latest)};
  }
  return end;
}

class WorkQueueCheck {
 public:
  explicit WorkQueueCheck(const Part& history) : history_(history) {}

  Finding run(const Budget& budget) {
    for (const Entry& entry : history_) {
      if (const char* fault = note(entry)) return violation(fault, job_of(entry).all);
    }
    std::sort(lost_reserves_.begin(), lost_reserves_.end());
    for (JobCalls* job : in_order_) {
      if (budget.spent()) return {Verdict::kTimedOut};
      if (const char* fault = follow(*job)) return violation(fault, job->all);
    }
    if (Finding finding = check_unseen_attempts(); !finding.passed()) return finding;
    return check_order(budget);
  }

 private:
  // Where a job has got to.
  struct Course {
    Bounds ready;
    bool by_clock;
    std::int64_t attempt = 0;
    Time finished = kNever;  // the earliest that it can have been acknowledged
  };

  static std::pair<std::string_view, std::int64_t> subject(const Entry& entry) {
    if (entry.is("push")) return {entry.call->args[0], 0};
    const auto* result = std::get_if<std::string>(&entry.call->result);
    return delivery_named(result != nullptr ? *result : entry.call->args[0]);
  }

  JobCalls& job_of(const Entry& entry) {
    const auto [found, added] = jobs_.try_emplace(subject(entry).first);
    if (added) in_order_.push_back(&found->second);
    return found->second;
  }

  // These return the fault, or null.
  const char* note(const Entry& entry) {
    const bool gives_a_job = std::holds_alternative<std::string>(entry.call->result);
    if (entry.is("set_limits")) {
      const std::int64_t most = number_at(entry, 0).value_or(0);
      if (most < 0 || max_attempts_.value_or(most) != most)
        throw std::invalid_argument("max_attempts must be the same throughout a history, and not negative");
      max_attempts_ = most;
    } else if (entry.is("client_gone")) {
      departures_.emplace(entry.call->client, entry.start);
    } else if (entry.is("join")) {
      if (said(entry, true)) joins_.push_back(&entry);
    } else if (entry.is("reserve") || entry.is("dead")) {
      if (entry.is("reserve"))
        entry.known() ? reserves_.push_back(&entry) : lost_reserves_.push_back(entry.start);
      if (entry.known() && gives_a_job) return note_in_job(entry);
    } else if (!entry.is("push") || !said(entry, false)) {
      return note_in_job(entry);
    }
    return nullptr;
  }

  const char* note_in_job(const Entry& entry) {
    JobCalls& job = job_of(entry);
    job.all.push_back(entry);
    if (entry.known() && !entry.is("dead")) writes_.push_back(&entry);
    job.pushed_by = std::min(job.pushed_by, said(entry, false) ? kNever : entry.end);
    const std::int64_t attempt = subject(entry).second;
    if (entry.is("push")) {
      if (std::exchange(job.push, &entry) == nullptr) return nullptr;
      throw std::invalid_argument(to_json_line(*entry.call) +
                                  ": this value is pushed twice; give each job a value of its own");
    }
    if (attempt < 1) {
      if (!entry.is("reserve") && !entry.is("dead"))
        throw std::invalid_argument(to_json_line(*entry.call) + ": name a delivery as VALUE#ATTEMPT");
      return "This response is no VALUE#ATTEMPT, with an attempt from 1";
    }
    if (entry.is("dead")) {
      if (job.letter != nullptr && subject(*job.letter).second != attempt)
        return "A dead letter's attempts changed";
      if (job.letter == nullptr || entry.end < job.letter->end) job.letter = &entry;
    } else if (!entry.is("reserve")) {
      job.deliveries[attempt].answers.push_back(&entry);
      return nullptr;
    } else if (std::exchange(job.deliveries[attempt].reserve, &entry) != nullptr) {
      return "One attempt at a job was delivered twice";
    }
    job.last_attempt = std::max(job.last_attempt, attempt);
    return nullptr;
  }

  const char* follow(JobCalls& job) {
    for (const auto& [attempt, delivery] : job.deliveries) {
      if (delivery.reserve == nullptr &&
          std::ranges::any_of(delivery.answers, [](const Entry* answer) { return said(*answer, true); }))
        return "An answer was accepted for a delivery that nobody got";
    }
    if (job.push == nullptr) return job.last_attempt > 0 ? "A job came out that was never pushed" : nullptr;
    const std::int64_t most = max_attempts_.value_or(0);
    if (most > 0 && job.last_attempt > most) return "A job had more attempts than max_attempts";
    if (job.letter != nullptr && subject(*job.letter).second != most)
      return "A job is a dead letter, though it has attempts left";

    const Time delay = span_at(*job.push, 1).value_or(0);
    Course course{{later_by(job.push->start, delay), later_by(job.push->end, delay)}, delay > 0};
    for (const auto& [attempt, delivery] : job.deliveries) {
      if (delivery.reserve == nullptr) continue;
      const Entry& reserve = *delivery.reserve;
      if (reserve.end < course.ready.earliest)
        return "A job was delivered before its push, during its delay, or while another worker held it";
      if (attempt == course.attempt + 1)
        ready_.push_back({&job, course.ready.latest, reserve.start, course.by_clock});
      unseen_.push_back({&job, reserve.end, attempt - course.attempt - 1});
      course.attempt = attempt;
      if (const char* fault = follow_answers(job, delivery, course)) return fault;
    }
    return follow_to_end(job, course);
  }

  const char* follow_answers(const JobCalls& job, const JobDelivery& delivery, Course& course) const {
    const Entry& reserve = *delivery.reserve;
    const Time given = std::max(course.ready.earliest, reserve.start);
    const Entry* last = nullptr;
    Time held = given;  // at least until then
    for (const Entry* answer : delivery.answers) {
      if (!said(*answer, true)) continue;
      if (answer->end < given) return "A job was answered before it was delivered";
      held = std::max(held, answer->start);
      if (!answer->is("extend") && std::exchange(last, answer) != nullptr)
        return "One delivery was acknowledged or released twice";
    }
    const Bounds lease = lease_end(delivery);
    const bool comes_back = job.letter != nullptr || course.attempt < job.last_attempt;
    // Its last attempt makes a dead letter at once.
    const auto delay_of = [&](const Entry& answer) {
      return course.attempt == max_attempts_ ? 0 : span_at(answer, 1).value_or(0);
    };

    Time ended = held;
    course.by_clock = last == nullptr || delay_of(*last) > 0;
    if (last != nullptr) {
      if (last->end < held || lease.latest < held) return "An answer was accepted after the job was lost";
      if (last->is("ack") && comes_back)
        return "A job came back, or is a dead letter, after its acknowledgement";
      if (last->is("ack")) course.finished = held;
      course.ready = {later_by(held, delay_of(*last)), later_by(last->end, delay_of(*last))};
    } else {
      const auto gone = departures_.lower_bound({reserve.call->client, reserve.start});
      const bool departs = gone != departures_.end() && gone->first == reserve.call->client;
      ended = std::max(held, std::min(lease.earliest, departs ? gone->second : kNever));
      course.ready = {ended, lease.latest};
      for (const Entry* answer : delivery.answers) {
        if (said(*answer, false) && answer->start > reserve.end)
          course.ready.latest = std::min(course.ready.latest, answer->end);
      }
      for (const Entry* answer : delivery.answers) {
        if (answer->known() || answer->is("extend") || (answer->is("ack") && comes_back)) continue;
        const Time at = std::max(held, answer->start);
        ended = std::min(ended, at);
        if (answer->is("ack")) course.finished = std::min(course.finished, at);
        course.ready = {std::min(course.ready.earliest, later_by(at, delay_of(*answer))), kNever};
      }
    }
    for (const Entry* answer : delivery.answers) {
      if (said(*answer, false) && answer->start > reserve.end && answer->end < ended)
        return "An answer was refused while its delivery held the job";
    }
    return nullptr;
  }

  const char* follow_to_end(JobCalls& job, const Course& course) {
    Time finished = course.finished;
    if (job.letter != nullptr) {
      if (job.letter->end < course.ready.earliest) return "A job was a dead letter too early";
      unseen_.push_back({&job, job.letter->end, job.last_attempt - course.attempt});
      finished = course.ready.earliest;
    } else if (finished == kNever && (course.attempt == 0 || course.attempt != max_attempts_)) {
      ready_.push_back({&job, course.ready.latest, lost_reserves_.empty() ? kNever : lost_reserves_.front(),
                        course.by_clock});
    }
    for (const Entry* join : joins_) {
      if (join->start <= job.pushed_by || join->end >= finished) continue;
      job.all.push_back(*join);
      return "A job is lost: join returned, but the job was neither acknowledged nor a dead letter";
    }
    return nullptr;
  }

  // Each attempt that no response shows takes one reserve of unknown outcome.
  Finding check_unseen_attempts() {
    sort_by(unseen_, [](const Unseen& unseen) { return unseen.by; });
    std::int64_t used = 0;
    for (const Unseen& unseen : unseen_) {
      const auto begun = std::ranges::upper_bound(lost_reserves_, unseen.by) - lost_reserves_.begin();
      if (unseen.count > begun - used)
        return violation("A job's attempts rose by more than its deliveries", unseen.job->all);
      used += unseen.count;
    }
    return {};
  }

  // A reserve that finds nothing is a read. It need not see the end of a delay or a lease until a write has.
  Finding check_order(const Budget& budget) {
    sort_by(reserves_, [](const Entry* reserve) { return reserve->start; });
    sort_by(ready_, [](const ReadySpan& span) { return span.from; });
    std::multimap<std::pair<std::int64_t, Time>, const ReadySpan*> waiting;
    auto next = ready_.begin();
    sort_by(writes_, [](const Entry* write) { return write->end; });
    auto write = writes_.begin();
    Time logged = 0;  // the object's clock has reached it
    for (const Entry* reserve : reserves_) {
      if (budget.spent()) return {Verdict::kTimedOut};
      for (; next != ready_.end() && next->from < reserve->start; ++next)
        waiting.emplace(next->job->rank(next->job->pushed_by), &*next);
      for (; write != writes_.end() && (*write)->end < reserve->start; ++write)
        logged = std::max(logged, (*write)->start);
      const JobCalls* got = reserve->call->result == Value{} ? nullptr : &job_of(*reserve);
      const auto end = got != nullptr ? waiting.lower_bound(got->rank(got->push->start)) : waiting.end();
      for (auto rival = waiting.begin(); rival != end;) {
        const ReadySpan& span = *rival->second;
        if (span.until > reserve->end && (got != nullptr || !span.by_clock || span.from < logged)) {
          Part witness = span.job->all;
          witness.push_back(*reserve);
          if (got == nullptr) return violation("A reserve found nothing while a job was ready", witness);
          witness.push_back(*got->push);
          return violation("A job overtook a ready one that was older or had a higher priority", witness);
        }
        rival = span.until < reserve->start ? waiting.erase(rival) : std::next(rival);
      }
    }
    return {};
  }

  struct Unseen {
    const JobCalls* job;
    Time by;
    std::int64_t count;
  };

  const Part& history_;
  std::optional<std::int64_t> max_attempts_;
  std::unordered_map<std::string_view, JobCalls> jobs_;
  std::vector<JobCalls*> in_order_;
  std::set<std::pair<std::int64_t, Time>> departures_;  // of clients
  std::vector<const Entry*> joins_;                     // that returned true
  std::vector<const Entry*> reserves_;                  // of known outcome
  std::vector<Time> lost_reserves_;                     // the starts of the others
  std::vector<const Entry*> writes_;                    // of known outcome
  std::vector<Unseen> unseen_;
  std::vector<ReadySpan> ready_;
};

}  // namespace

Finding check_work_queue(const Part& history, const Budget& budget) {
  return WorkQueueCheck(history).run(budget);
}

}  // namespace unilog::check
