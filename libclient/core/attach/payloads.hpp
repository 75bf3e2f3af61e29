// Loans and views, as the calls of a queue and a work queue make and use them.
#pragma once

#include <unilog/payload.hpp>

#include "libclient/core/attach/session.hpp"

namespace unilog::detail {

// Like `lend`, but null if the time runs out.
std::unique_ptr<Buffer> try_lend(InnerSession& session, std::size_t size, const Deadline& deadline);
// A loan that holds a copy of the value. Without a deadline it is null if there is no room at once.
std::unique_ptr<Buffer> copy_into_loan(InnerSession& session, std::string_view value,
                                       const Deadline* deadline);

// Whether an entry can have so many bytes. Needs no turn.
bool fits_in_log(InnerSession& session, std::size_t bytes);

// What an entry that refers to a loan has done.
enum class Sent { kept, dropped, refused };

// Runs `send` in a turn. That logs the payload, and gives the holder, if there is one, a hold on it. Unless
// it is refused or throws with no effect, the loan is spent, and with `keep` its bytes stay until it is
// destroyed.
Sent send_loan(InnerSession& session, Buffer& loan, bool keep, const Deadline& deadline,
               const std::function<Sent(PayloadRef payload, std::optional<ClientId> holder)>& send);

// For a body that the session's last call, as `holder`, has given it a hold on. Needs that call's turn, and
// the result must outlast the turn.
std::unique_ptr<Buffer> view_of(InnerSession& session, Body body, ClientId holder);

// The same as a copy that follows `head`, and it ends the hold.
std::string copy_of(InnerSession& session, Body body, ClientId holder, std::string_view head);

}  // namespace unilog::detail
