// Whether two logs hold the same entries, judged by who wrote them. A term has one writer and one segment, so
// two logs that reach a position in the same term are equal up to it.
#pragma once

#include "libclient/core/storage/role.hpp"

namespace unilog::daemon {

using namespace unilog::detail;

inline constexpr std::uint64_t kEndless = UINT64_MAX;

// How many entries the logs have in common, which end at `a_end` and `b_end`. Empty if they share no term.
std::optional<std::uint64_t> shared_entries(const Lineage& a, std::uint64_t a_end, const Lineage& b,
                                            std::uint64_t b_end);

// Whether `later` is that log, or grew out of all of it.
bool continues(const Lineage& later, const Lineage& earlier, std::uint64_t earlier_end);

void add_term(Lineage& lineage, Term term);

}  // namespace unilog::daemon
