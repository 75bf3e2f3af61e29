// The sequential type behind WorkQueue. Its code and its fields are the library's own.
#pragma once

#include <chrono>
#include <memory>
#include <optional>
#include <string>
#include <unilog/detail/payload_uses.hpp>
#include <vector>

namespace unilog {

// How many jobs a work queue has in each state.
struct JobCounts {
  std::uint64_t ready;
  std::uint64_t reserved;
  std::uint64_t delayed;
  std::uint64_t dead;
  std::optional<Time> oldest;  // when the oldest ready job was pushed
};

// The limits of a work queue, which are part of its state. 0 means none.
struct JobLimits {
  std::optional<std::uint32_t>
      max_attempts;                         // a job that comes back after so many deliveries is a dead letter
  std::optional<std::uint64_t> max_length;  // a push waits while so many jobs are ready or delayed
};

namespace detail {

inline constexpr std::chrono::milliseconds kDefaultJobLease = std::chrono::seconds{30};

class UNILOG_API WorkQueueState {
 public:
  using Span = std::optional<std::chrono::milliseconds>;

  enum class Offered : std::uint8_t { added, added_as_only_ready, duplicate, full };

  // A receipt names one delivery of one job.
  struct Delivery {
    std::uint64_t receipt;
    std::uint32_t attempts;
    Body body;
    bool more_ready;
  };
  struct Letter {
    std::uint64_t number;
    std::uint32_t attempts;
    Body body;
  };

  WorkQueueState();
  WorkQueueState(WorkQueueState&&) noexcept;
  WorkQueueState& operator=(WorkQueueState&&) noexcept;
  ~WorkQueueState();

  // False for a duplicate id. It throws if the queue is full.
  bool push(Context& context, std::string_view value, Span delay, std::optional<std::int32_t> priority,
            std::optional<std::string_view> id);
  // A client gets a hold on the job's payload, and the job goes back when that client is gone.
  std::optional<Delivery> reserve(Context& context, Span lease, std::optional<ClientId> client);
  // These three return false, and change nothing, unless the receipt still holds its job.
  bool ack(Context& context, std::uint64_t receipt);
  bool release(Context& context, std::uint64_t receipt, Span delay);
  bool extend(Context& context, std::uint64_t receipt, Span lease);

  std::uint64_t size() const;  // ready and delayed jobs
  std::uint64_t ready() const;
  JobCounts counts() const;

  // The dead letters with a number above `after`, in order, as far as a few MiB go.
  std::vector<Letter> dead(std::optional<std::uint64_t> after) const;
  // For one dead letter, or with no number for all. They return how many there were.
  std::uint64_t retry(Context& context, std::optional<std::uint64_t> number);
  std::uint64_t discard(std::optional<std::uint64_t> number);

  JobLimits limits() const;
  void set_limits(std::optional<std::uint32_t> max_attempts, std::optional<std::uint64_t> max_length);

  // `push` as the library calls it. The holder gets a hold on the payload if the job is added.
  Offered offer(Context& context, Body body, std::optional<ClientId> holder, std::chrono::milliseconds delay,
                std::int32_t priority, std::optional<std::string_view> id);
  bool let_go(ClientId client, PayloadRef payload);
  void client_gone(Context& context, ClientId client);

  // For a repair: takes away the jobs that have these payloads.
  void lose(const std::set<PayloadRef>& payloads);

  bool has_room() const;
  const PayloadUses& payloads() const;
  std::vector<ClientId> clients() const;
  Time deadline() const;
  void expire(Time now);
  void save(Writer& out) const;
  void load(Reader& in);

 private:
  struct Parts;
  std::unique_ptr<Parts> parts_;
};

}  // namespace detail

template <>
inline constexpr auto type_of<detail::WorkQueueState> = type(
    "workqueue", 1, method<&detail::WorkQueueState::push>("push"),
    method<&detail::WorkQueueState::reserve>("reserve"), method<&detail::WorkQueueState::ack>("ack"),
    method<&detail::WorkQueueState::release>("release"), method<&detail::WorkQueueState::extend>("extend"),
    method<&detail::WorkQueueState::size>("size"), method<&detail::WorkQueueState::ready>("ready"),
    method<&detail::WorkQueueState::counts>("counts"), method<&detail::WorkQueueState::dead>("dead"),
    method<&detail::WorkQueueState::retry>("retry"), method<&detail::WorkQueueState::discard>("discard"),
    method<&detail::WorkQueueState::limits>("limits"),
    method<&detail::WorkQueueState::set_limits>("set_limits"),
    method<&detail::WorkQueueState::offer>("offer"), method<&detail::WorkQueueState::let_go>("let_go"),
    method<&detail::WorkQueueState::client_gone>("client_gone"));

}  // namespace unilog
