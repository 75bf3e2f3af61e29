// An entry of the log, decoded for `dump`.
#pragma once

#include "libclient/core/replay/entry.hpp"
#include "tools/text/schema.hpp"

namespace unilog::cli {

// One line. Arguments that do not fit their method are shown as bytes.
std::string entry_text(const std::vector<MethodSchema>& methods, std::uint64_t position,
                       const detail::Entry& entry, bool json);

}  // namespace unilog::cli
