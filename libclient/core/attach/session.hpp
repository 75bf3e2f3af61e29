// Opens a Session, with a choice that programs do not get.
#pragma once

#include <unilog/detail/session.hpp>

namespace unilog::detail {

// A write tries `fast_attempts` times by itself before it asks the other clients for help. Real processes
// seldom lose that many races, so `unilog stress` gives some of its clients 0.
std::unique_ptr<Session> open_session(std::string_view name, const Type* type, const Options& options,
                                      unsigned fast_attempts);

}  // namespace unilog::detail
