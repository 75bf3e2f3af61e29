#include "libclient/core/attach/queue_calls.hpp"

#include <unilog/queue.hpp>

#include "libclient/core/attach/payloads.hpp"

namespace unilog::detail {
namespace {

// The body lasts until the next call.
std::pair<std::optional<Body>, ClientId> take(InnerSession& session) {
  return session.as_client([&](ClientId client) {
    // If the object moves after the entry, its new keeper ends the hold and only the old pool has the
    // payload.
    session.payloads().map_all();
    session.begin(method_index<QueueState, &QueueState::take>, false).write(client);
    return std::pair{decode<std::optional<Body>>(returned_value(session.call())), client};
  });
}

bool push_loan(InnerSession& session, Buffer& loan, bool keep, bool wait) {
  const auto send = [&](PayloadRef payload, std::optional<ClientId> holder) {
    session.begin(method_index<QueueState, &QueueState::push_payload>, false)
        .write(std::pair{payload, holder});
    return session.post(wait) ? Sent::kept : Sent::refused;
  };
  return send_loan(session, loan, keep, Deadline(session.timeout()), send) == Sent::kept;
}

}  // namespace

bool pop_met_payload(std::uint8_t method, std::string_view response) {
  return response.starts_with(kThrew) && method == method_index<QueueState, &QueueState::pop> &&
         response.substr(1) == kPayloadIsNext;
}

std::string pop_by_taking(InnerSession& session) {
  const auto [body, holder] = take(session);
  Writer head;
  head.write(std::pair{kReturned, body.has_value()});
  if (!body) return std::string(head.bytes());
  head.length(body->payload ? body->payload->size : body->bytes.size());
  return copy_of(session, *body, holder, head.bytes());
}

bool push_value(Session& given, std::string_view value, bool wait) {
  InnerSession& session = InnerSession::of(given);
  constexpr std::size_t kLengthBytes = 3;  // of any value that is nearly too large for an entry
  if (value.size() < kSurelyLogged || fits_in_log(session, value.size() + kLengthBytes)) {
    const Session::Turn turn(session);
    session.begin(method_index<QueueState, &QueueState::push>, false).write(value);
    return session.post(wait);
  }
  const Deadline deadline(session.timeout());
  const auto loan = copy_into_loan(session, value, wait ? &deadline : nullptr);
  return loan && push_loan(session, *loan, false, wait);
}

void push_loan(Session& session, Buffer& loan, bool keep) {
  push_loan(InnerSession::of(session), loan, keep, true);
}

std::unique_ptr<Buffer> pop_view(Session& given, Timeout timeout) {
  InnerSession& session = InnerSession::of(given);
  std::unique_ptr<Buffer> view;
  const auto taken = [&] {
    const Session::Turn turn(session);
    // Taking from nothing is a read, so a consumer that polls does not fill the log.
    if (session.access() != Access::read_only && session.invoke<QueueState, &QueueState::size>() == 0)
      return false;
    const auto [body, holder] = take(session);
    if (body) view = view_of(session, *body, holder);
    return body.has_value();
  };
  if (!taken() && timeout.count() > 0) session.wait_for_entries(Deadline(timeout), taken);
  return view;
}

}  // namespace unilog::detail
