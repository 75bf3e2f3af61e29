#include <deque>
#include <functional>
#include <unilog/detail/expiring.hpp>
#include <unilog/detail/work_queue_state.hpp>

namespace unilog::detail {
namespace {

constexpr std::size_t kPageOfLetters = 4 << 20;  // bytes

struct StoredJob {
  std::uint64_t number;  // in the order of the pushes, from 1
  Time pushed;
  std::int32_t priority;
  std::uint32_t attempts;
  std::optional<std::string> id;
  std::string value;
  std::optional<PayloadRef> payload;
};

struct ReservedJob {
  StoredJob job;
  Time end;
  std::optional<ClientId> client;
};

// The ready jobs of one priority, by their numbers. Most arrive in that order.
class Lane {
 public:
  bool empty() const { return in_order_.empty() && others_.empty(); }
  const StoredJob& first() const { return other_is_first() ? others_.begin()->second : in_order_.front(); }

  void add(StoredJob&& job) {
    if (in_order_.empty() || in_order_.back().number < job.number) return in_order_.push_back(std::move(job));
    const std::uint64_t number = job.number;
    others_.emplace(number, std::move(job));
  }

  void take(StoredJob& into) {
    if (other_is_first()) {
      into = std::move(others_.extract(others_.begin()).mapped());
      return;
    }
    into = std::move(in_order_.front());
    in_order_.pop_front();
  }

  // In order, so that equal lanes have equal bytes.
  void save(Writer& out) const {
    auto other = others_.begin();
    for (const StoredJob& job : in_order_) {
      for (; other != others_.end() && other->first < job.number; ++other) out.write(other->second);
      out.write(job);
    }
    for (; other != others_.end(); ++other) out.write(other->second);
  }

 private:
  bool other_is_first() const {
    return !others_.empty() && (in_order_.empty() || others_.begin()->first < in_order_.front().number);
  }

  std::deque<StoredJob> in_order_;
  std::map<std::uint64_t, StoredJob> others_;
};

Time ready_at(std::chrono::milliseconds delay, const Context& context) {
  if (delay.count() < 0 || delay > kLongestLife)
    throw std::out_of_range("a delay must be from 0 to 100 years");
  return delay.count() == 0 ? context.now() : end_of(delay, context);
}

Time lease_end(WorkQueueState::Span lease, const Context& context) {
  if (lease && (lease->count() <= 0 || *lease > kLongestLife))
    throw std::out_of_range("a lease must be from 1 millisecond to 100 years");
  return end_of(lease.value_or(kDefaultJobLease), context);
}

}  // namespace

struct WorkQueueState::Parts {
  using Reserved = std::map<std::uint64_t, ReservedJob>;  // by receipt

  std::uint32_t max_attempts = 0;
  std::uint64_t max_length = 0;
  std::uint64_t last_number = 0;
  std::uint64_t last_receipt = 0;
  Reserved reserved;
  std::map<std::pair<Time, std::uint64_t>, StoredJob> delayed;
  std::map<std::uint64_t, StoredJob> dead;
  PayloadUses payloads;
  std::map<std::int32_t, Lane, std::greater<>> lanes;  // one is empty only if it is the only one

  // These follow from the rest.
  std::uint64_t ready = 0;
  std::set<std::pair<Time, std::uint64_t>> lease_ends;
  std::set<std::string, std::less<>> ids;

  // From the last delivery that ended, so that the next allocates nothing.
  Reserved::node_type spare_delivery;
  decltype(lease_ends)::node_type spare_end;

  auto stored() {
    return std::tie(max_attempts, max_length, last_number, last_receipt, reserved, delayed, dead, payloads);
  }

  void make_ready(StoredJob&& job) {
    if (ready++ == 0 && !lanes.empty() && lanes.begin()->first != job.priority) lanes.clear();
    lanes[job.priority].add(std::move(job));
  }

  void schedule(StoredJob&& job, Time when, Time now) {
    if (when <= now) return make_ready(std::move(job));
    const std::pair key{when, job.number};
    delayed.emplace(key, std::move(job));
  }

  Reserved::iterator unreserve(Reserved::iterator held) {
    spare_end = lease_ends.extract({held->second.end, held->first});
    spare_delivery = reserved.extract(held++);
    return held;
  }

  ReservedJob& new_delivery(std::uint64_t receipt, Time end) {
    if (spare_delivery.empty()) {
      lease_ends.emplace(end, receipt);
      return reserved[receipt];
    }
    spare_end.value() = {end, receipt};
    lease_ends.insert(lease_ends.end(), std::exchange(spare_end, {}));
    spare_delivery.key() = receipt;
    return reserved.insert(reserved.end(), std::exchange(spare_delivery, {}))->second;
  }

  Reserved::iterator give_back(Reserved::iterator held, Time when, Time now) {
    StoredJob& job = held->second.job;
    if (max_attempts != 0 && job.attempts >= max_attempts) {
      const std::uint64_t number = job.number;
      dead.emplace(number, std::move(job));
    } else {
      schedule(std::move(job), when, now);
    }
    return unreserve(held);
  }

  void forget(const StoredJob& job) {
    if (job.id) ids.erase(*job.id);
    if (job.payload) payloads.drop(*job.payload);
  }

  template <class Use>
  std::uint64_t take_dead(std::optional<std::uint64_t> number, Use use) {
    const auto [first, last] = number ? dead.equal_range(*number) : std::pair{dead.begin(), dead.end()};
    std::uint64_t count = 0;
    for (auto letter = first; letter != last; ++letter, ++count) use(letter->second);
    dead.erase(first, last);
    return count;
  }
};

WorkQueueState::WorkQueueState() : parts_(std::make_unique<Parts>()) {}
WorkQueueState::WorkQueueState(WorkQueueState&&) noexcept = default;
WorkQueueState& WorkQueueState::operator=(WorkQueueState&&) noexcept = default;
WorkQueueState::~WorkQueueState() = default;

WorkQueueState::Offered WorkQueueState::offer(Context& context, Body body, std::optional<ClientId> holder,
                                              std::chrono::milliseconds delay, std::int32_t priority,
                                              std::optional<std::string_view> id) {
  Parts& parts = *parts_;
  const Time when = ready_at(delay, context);
  if (id && parts.ids.contains(*id)) return Offered::duplicate;
  if (!has_room()) return Offered::full;
  if (id) parts.ids.emplace(*id);
  if (body.payload) {
    parts.payloads.add(*body.payload);
    if (holder) parts.payloads.hold(*holder, *body.payload);
  }
  parts.schedule({++parts.last_number, context.now(), priority, 0, std::optional<std::string>(id),
                  std::string(body.bytes), body.payload},
                 when, context.now());
  return parts.ready == 1 && delay.count() == 0 ? Offered::added_as_only_ready : Offered::added;
}

bool WorkQueueState::push(Context& context, std::string_view value, Span delay,
                          std::optional<std::int32_t> priority, std::optional<std::string_view> id) {
  const Offered offered = offer(context, {value, std::nullopt}, std::nullopt,
                                delay.value_or(std::chrono::milliseconds{0}), priority.value_or(0), id);
  if (offered == Offered::full)
    throw std::length_error("the work queue is full; wait for its workers, or raise its max_length");
  return offered != Offered::duplicate;
}

std::optional<WorkQueueState::Delivery> WorkQueueState::reserve(Context& context, Span lease,
                                                                std::optional<ClientId> client) {
  Parts& parts = *parts_;
  const Time end = lease_end(lease, context);
  if (parts.ready == 0) return std::nullopt;
  const std::uint64_t receipt = ++parts.last_receipt;
  ReservedJob& held = parts.new_delivery(receipt, end);
  held.end = end;
  held.client = client;

  StoredJob& job = held.job;
  const auto lane = parts.lanes.begin();
  lane->second.take(job);
  if (--parts.ready > 0 && lane->second.empty()) parts.lanes.erase(lane);
  if (job.attempts < UINT32_MAX) ++job.attempts;
  if (job.payload && client) parts.payloads.hold(*client, *job.payload);
  return Delivery{receipt, job.attempts, {job.value, job.payload}, parts.ready > 0};
}

bool WorkQueueState::ack(Context& /*context*/, std::uint64_t receipt) {
  const auto held = parts_->reserved.find(receipt);
  if (held == parts_->reserved.end()) return false;
  parts_->forget(held->second.job);
  parts_->unreserve(held);
  return true;
}

bool WorkQueueState::release(Context& context, std::uint64_t receipt, Span delay) {
  const Time when = ready_at(delay.value_or(std::chrono::milliseconds{0}), context);
  const auto held = parts_->reserved.find(receipt);
  if (held == parts_->reserved.end()) return false;
  parts_->give_back(held, when, context.now());
  return true;
}

bool WorkQueueState::extend(Context& context, std::uint64_t receipt, Span lease) {
  const Time end = lease_end(lease, context);
  const auto held = parts_->reserved.find(receipt);
  if (held == parts_->reserved.end()) return false;
  parts_->lease_ends.erase({std::exchange(held->second.end, end), receipt});
  parts_->lease_ends.emplace(end, receipt);
  return true;
}

std::uint64_t WorkQueueState::size() const { return parts_->ready + parts_->delayed.size(); }
std::uint64_t WorkQueueState::ready() const { return parts_->ready; }
bool WorkQueueState::has_room() const { return parts_->max_length == 0 || size() < parts_->max_length; }

JobCounts WorkQueueState::counts() const {
  const Parts& parts = *parts_;
  JobCounts counts{parts.ready, parts.reserved.size(), parts.delayed.size(), parts.dead.size(), std::nullopt};
  for (const auto& [priority, lane] : parts.lanes) {
    if (!lane.empty()) counts.oldest = std::min(counts.oldest.value_or(Time::max()), lane.first().pushed);
  }
  return counts;
}

std::vector<WorkQueueState::Letter> WorkQueueState::dead(std::optional<std::uint64_t> after) const {
  std::vector<Letter> letters;
  std::size_t bytes = 0;
  for (auto at = parts_->dead.upper_bound(after.value_or(0));
       at != parts_->dead.end() && bytes < kPageOfLetters; ++at) {
    const StoredJob& job = at->second;
    letters.push_back({job.number, job.attempts, {job.value, job.payload}});
    bytes += sizeof(Letter) + job.value.size();
  }
  return letters;
}

std::uint64_t WorkQueueState::retry(Context& /*context*/, std::optional<std::uint64_t> number) {
  return parts_->take_dead(number, [this](StoredJob& job) {
    job.attempts = 0;
    parts_->make_ready(std::move(job));
  });
}

std::uint64_t WorkQueueState::discard(std::optional<std::uint64_t> number) {
  return parts_->take_dead(number, [this](const StoredJob& job) { parts_->forget(job); });
}

JobLimits WorkQueueState::limits() const { return {parts_->max_attempts, parts_->max_length}; }

void WorkQueueState::set_limits(std::optional<std::uint32_t> max_attempts,
                                std::optional<std::uint64_t> max_length) {
  parts_->max_attempts = max_attempts.value_or(parts_->max_attempts);
  parts_->max_length = max_length.value_or(parts_->max_length);
}

bool WorkQueueState::let_go(ClientId client, PayloadRef payload) {
  return parts_->payloads.let_go(client, payload);
}

void WorkQueueState::client_gone(Context& context, ClientId client) {
  Parts& parts = *parts_;
  for (auto held = parts.reserved.begin(); held != parts.reserved.end();)
    held =
        held->second.client == client ? parts.give_back(held, context.now(), context.now()) : std::next(held);
  parts.payloads.client_gone(client);
}

void WorkQueueState::lose(const std::set<PayloadRef>& payloads) {
  Parts& parts = *parts_;
  const auto goes = [&](const StoredJob& job) {
    if (!job.payload || !payloads.contains(*job.payload)) return false;
    parts.forget(job);
    return true;
  };
  for (auto held = parts.reserved.begin(); held != parts.reserved.end();)
    held = goes(held->second.job) ? parts.unreserve(held) : std::next(held);
  std::erase_if(parts.delayed, [&](const auto& item) { return goes(item.second); });
  std::erase_if(parts.dead, [&](const auto& item) { return goes(item.second); });
  parts.ready = 0;
  for (auto& [priority, lane] : std::exchange(parts.lanes, {})) {
    while (!lane.empty()) {
      StoredJob job{};
      lane.take(job);
      if (!goes(job)) parts.make_ready(std::move(job));
    }
  }
  parts.payloads.lose(payloads);
}

const PayloadUses& WorkQueueState::payloads() const { return parts_->payloads; }

std::vector<ClientId> WorkQueueState::clients() const {
  std::vector<ClientId> all = parts_->payloads.clients();
  for (const auto& [receipt, held] : parts_->reserved) {
    if (held.client) all.push_back(*held.client);
  }
  return all;
}

Time WorkQueueState::deadline() const {
  const Parts& parts = *parts_;
  return std::min(parts.lease_ends.empty() ? Time::max() : parts.lease_ends.begin()->first,
                  parts.delayed.empty() ? Time::max() : parts.delayed.begin()->first.first);
}

void WorkQueueState::expire(Time now) {
  Parts& parts = *parts_;
  while (!parts.lease_ends.empty() && parts.lease_ends.begin()->first <= now)
    parts.give_back(parts.reserved.find(parts.lease_ends.begin()->second), now, now);
  while (!parts.delayed.empty() && parts.delayed.begin()->first.first <= now)
    parts.make_ready(std::move(parts.delayed.extract(parts.delayed.begin()).mapped()));
}

void WorkQueueState::save(Writer& out) const {
  out.write(parts_->stored());
  out.length(parts_->ready);
  for (const auto& [priority, lane] : parts_->lanes) lane.save(out);
}

void WorkQueueState::load(Reader& in) {
  Parts& parts = *parts_;
  std::apply([&](auto&... field) { ((field = in.read<std::remove_reference_t<decltype(field)>>()), ...); },
             parts.stored());
  std::set<std::uint64_t> numbers;
  const auto note = [&](const StoredJob& job) {
    if (job.id) parts.ids.insert(*job.id);
    if (job.number > parts.last_number || !numbers.insert(job.number).second)
      malformed("a job has an impossible number");
  };
  for (std::uint64_t left = in.length(); left > 0; --left) {
    auto job = in.read<StoredJob>();
    note(job);
    parts.make_ready(std::move(job));
  }
  for (const auto& [receipt, held] : parts.reserved) {
    if (receipt > parts.last_receipt) malformed("a job has an impossible receipt");
    note(held.job);
    parts.lease_ends.emplace(held.end, receipt);
  }
  for (const auto& [key, job] : parts.delayed) note(job);
  for (const auto& [number, job] : parts.dead) note(job);
}

}  // namespace unilog::detail
