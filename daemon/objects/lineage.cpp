#include "daemon/objects/lineage.hpp"

#include <algorithm>

namespace unilog::daemon {
namespace {

// Every message carries them. A copy that has missed more is taken for a stranger, which is safe.
constexpr std::size_t kTermsKept = 32;

// Where the log leaves that term, if it has it. A later term can start below an earlier one.
std::optional<std::uint64_t> end_of_term(const Lineage& lineage, std::uint64_t end, std::uint64_t id) {
  for (auto term = lineage.terms.rbegin(); term != lineage.terms.rend(); ++term) {
    if (term->id == id) return end;
    end = std::min(end, term->start);
  }
  return std::nullopt;
}

}  // namespace

std::optional<std::uint64_t> shared_entries(const Lineage& a, std::uint64_t a_end, const Lineage& b,
                                            std::uint64_t b_end) {
  for (auto term = a.terms.rbegin(); term != a.terms.rend(); ++term) {
    if (const auto end = end_of_term(b, b_end, term->id)) return std::min(a_end, *end);
    a_end = std::min(a_end, term->start);
  }
  return std::nullopt;
}

bool continues(const Lineage& later, const Lineage& earlier, std::uint64_t earlier_end) {
  return !earlier.terms.empty() && end_of_term(later, earlier_end, earlier.terms.back().id) == earlier_end;
}

void add_term(Lineage& lineage, Term term) {
  if (lineage.terms.size() >= kTermsKept) lineage.terms.erase(lineage.terms.begin());
  lineage.terms.push_back(term);
}

}  // namespace unilog::daemon
