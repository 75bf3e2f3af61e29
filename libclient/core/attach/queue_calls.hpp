// How `pop` of a queue gives a payload to a caller that knows nothing of payloads.
#pragma once

#include "libclient/core/attach/session.hpp"

namespace unilog::detail {

// Whether that call of a queue was a `pop` that left a payload where it was.
bool pop_met_payload(std::uint8_t method, std::string_view response);

// The response that `pop` would give if it could copy payloads. Needs a turn.
std::string pop_by_taking(InnerSession& session);

}  // namespace unilog::detail
