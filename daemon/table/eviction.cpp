#include "daemon/table/eviction.hpp"

namespace unilog::daemon {

std::uint64_t Eviction::admit(std::uint64_t hash) {
  last_ticket_ = last_ticket_ % kTicketMask + 1;
  const bool returns = ghost_of(hash) == mark_of(hash);
  if (returns) ghost_of(hash) = 0;
  (returns ? main_ : small_).push_back((hash & ~kTicketMask) | last_ticket_);
  return last_ticket_;
}

// Clients may add uses as fast as this takes them away, so after four rounds it ignores them.
std::uint64_t Eviction::take_victim(const shm::Uses& uses, const Locate& locate) {
  const std::uint64_t queued = small_.size() + main_.size();
  if (queued > 2 * ghosts_.size() || queued < ghosts_.size() / 4) ghosts_.assign(queued + 1, 0);
  for (std::uint64_t looks = 0; small_.size() + main_.size() > 1; ++looks) {
    const bool from_small = main_.empty() || small_.size() > std::max<std::size_t>(1, main_.size() / 9);
    std::deque<std::uint64_t>& queue = from_small ? small_ : main_;
    const std::uint64_t entry = queue.front();
    queue.pop_front();
    if (const unsigned used = uses.get(entry); used > 0 && looks < 4 * queued) {
      uses.set(entry, from_small ? 0 : used - 1);
      main_.push_back(entry);
    } else if (const std::uint64_t record = locate(entry)) {
      if (from_small) ghost_of(entry) = mark_of(entry);
      return record;
    }
  }
  return 0;
}

void Eviction::tidy(std::uint64_t items, const Locate& locate) {
  if (small_.size() + main_.size() <= 2 * items + 1024) return;
  for (auto* const queue : {&small_, &main_})
    std::erase_if(*queue, [&](std::uint64_t entry) { return locate(entry) == 0; });
}

}  // namespace unilog::daemon
