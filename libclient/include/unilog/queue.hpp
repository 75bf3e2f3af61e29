#pragma once

#include <deque>
#include <optional>
#include <string>
#include <unilog/detail/payload_uses.hpp>
#include <unilog/detail/pile.hpp>
#include <unilog/payload.hpp>

namespace unilog {
namespace detail {

// What `pop` throws if the oldest value is a payload. The library then calls `take` in its place.
inline constexpr const char* kPayloadIsNext = "the next value is a payload, which a batch cannot pop";

// Programs of release 0.1 read `values` themselves, so it stays first and has an item for each value.
struct QueueState {
  struct Placed {
    std::uint64_t number;  // counts from the value that was the oldest when `popped` was 0
    PayloadRef payload;
  };

  std::deque<std::string> values;  // an empty one stands for each payload
  std::deque<Placed> placed;
  std::uint64_t popped = 0;
  PayloadUses payloads;

  void push(std::string_view value) { values.emplace_back(value); }
  std::optional<std::string> pop() {
    if (values.empty()) return std::nullopt;
    if (payload_is_next()) throw std::runtime_error(kPayloadIsNext);
    return remove_oldest();
  }
  std::uint64_t size() const { return values.size(); }

  void push_payload(PayloadRef payload, std::optional<ClientId> holder) {
    placed.push_back({popped + values.size(), payload});
    values.emplace_back();
    payloads.add(payload);
    if (holder) payloads.hold(*holder, payload);
  }
  // The response is that of an optional Body.
  std::optional<std::pair<std::string, std::optional<PayloadRef>>> take(ClientId client) {
    if (values.empty()) return std::nullopt;
    std::optional<PayloadRef> payload;
    if (payload_is_next()) {
      payload = placed.front().payload;
      placed.pop_front();
      payloads.hold(client, *payload);
      payloads.drop(*payload);
    }
    return std::pair{remove_oldest(), payload};
  }
  bool let_go(ClientId client, PayloadRef payload) { return payloads.let_go(client, payload); }
  void client_gone(ClientId client) { payloads.client_gone(client); }
  std::vector<ClientId> clients() const { return payloads.clients(); }

  bool payload_is_next() const { return !placed.empty() && placed.front().number == popped; }
  std::string remove_oldest() {
    std::string oldest = std::move(values.front());
    values.pop_front();
    ++popped;
    return oldest;
  }

  static constexpr Extension kExtension{"(ls)"};
  bool extended() const { return !payloads.all().empty(); }
  void save(Writer& out) const {
    out.write(values);
    if (!extended()) return;
    out.length(placed.size());
    for (const Placed& one : placed) out.write(Placed{one.number - popped, one.payload});
    out.write(payloads);
  }
  void load(Reader& in) {
    values = in.read<decltype(values)>();
    if (in.at_end()) return;
    placed = in.read<decltype(placed)>();
    payloads.load(in);
  }
};

// No log is too small for a shorter value.
inline constexpr std::size_t kSurelyLogged = 32 << 10;

// False if there is no room and `wait` is not set.
UNILOG_API bool push_value(Session& session, std::string_view value, bool wait);
// With `keep`, the buffer goes on as a view of what it has pushed.
UNILOG_API void push_loan(Session& session, Buffer& loan, bool keep);

}  // namespace detail

template <>
inline constexpr auto type_of<detail::QueueState> =
    type("queue", 1, method<&detail::QueueState::push>("push"), method<&detail::QueueState::pop>("pop"),
         method<&detail::QueueState::size>("size"), method<&detail::QueueState::push_payload>("push_payload"),
         method<&detail::QueueState::take>("take"), method<&detail::QueueState::let_go>("let_go"),
         method<&detail::QueueState::client_gone>("client_gone"));

// Byte strings, first in, first out. shared.hpp says what a read, a write and a posted write can wait for and
// throw, and payload.hpp what holds for loans and views.
class Queue : public detail::Pile<detail::QueueState> {
 public:
  using Pile::Pile;

  // A posted write that adds the value. One that is too large for the log is copied into a loan, and so can
  // also wait and throw as `loan` does.
  void push(std::string_view value) {
    value.size() < detail::kSurelyLogged ? Pile::push(value)
                                         : static_cast<void>(detail::push_value(session(), value, true));
  }

  // As `push`, but it returns false at once, with no effect, if the log is full or the budget is used up.
  [[nodiscard]] bool try_push(std::string_view value) {
    return value.size() < detail::kSurelyLogged ? Pile::try_push(value)
                                                : detail::push_value(session(), value, false);
  }

  // Returns a buffer to fill and push. While the budget or shared memory is used up it waits, by default for
  // Options::timeout, and then throws Error(log_full). It throws Error(too_large) if the size can never fit.
  Loan loan(std::size_t size, std::optional<Timeout> timeout = std::nullopt) {
    return Loan(detail::lend(session(), size, timeout));
  }

  // A posted write that adds the loan's bytes as a value, and spends the loan. They are copied only if the
  // loan is another handle's, or the object has moved to a new segment since.
  void push(Loan&& loan) {
    detail::push_loan(session(), loan.unspent(), false);
    loan.buffer_.reset();
  }

  // As `pop`, but a payload is not copied.
  std::optional<View> pop_view(Timeout timeout = {}) {
    auto buffer = detail::pop_view(session(), timeout);
    return buffer ? std::optional<View>{std::move(buffer)} : std::nullopt;
  }
};

}  // namespace unilog
