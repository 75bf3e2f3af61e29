#include "libclient/core/protocol/entry_reader.hpp"

#include "libclient/core/os/text.hpp"

namespace unilog::detail {
namespace {

// Replaying an entry costs about as much as loading this many bytes of a checkpoint.
constexpr std::uint64_t kCheckpointBytesPerEntry = 32;

}  // namespace

inline std::optional<shm::Run> EntryReader::from_segment(std::uint64_t from, std::uint64_t to) {
  auto run = segment_.read(from, to);
  if (!run || !shm::is_stub(*run)) [[likely]]
    return run;
  run = shm::follow(object_.pool, run, pooled_);
  if (run || segment_.passed(from)) return run;
  object_.check_readable();  // a pool goes with its segment
  throw shm::Damaged(cat("entry ", from, " is not in its pool"));
}

std::optional<shm::Run> EntryReader::read(std::uint64_t from, std::uint64_t to) {
  if (from >= object_.log.header().floor.load()) {
    if (const auto run = from_segment(from, to)) return run;
  }
  return from_journal(from, to);
}

std::uint64_t EntryReader::oldest() const {
  const std::uint64_t floor = object_.log.header().floor.load();
  const std::vector<std::uint64_t> journals = object_.history.journals();
  return journals.empty() ? floor : std::min(floor, journals.front());
}

std::uint64_t EntryReader::next_kept(std::uint64_t missing) const {
  const std::uint64_t floor = object_.log.header().floor.load();
  if (floor <= missing) throw shm::Damaged("its floor has gone back");
  const std::vector<std::uint64_t> journals = object_.history.journals();
  const auto next = std::upper_bound(journals.begin(), journals.end(), missing);
  return next == journals.end() ? floor : std::min(floor, *next);
}

void EntryReader::catch_up(Replica& replica, std::uint64_t target) {
  while (replica.position() < target) {
    if (const auto run = from_segment(replica.position(), target)) {
      replica.apply(*run);
      continue;
    }
    try {
      replay_history(replica, std::min(target, object_.log.header().floor.load()));
    } catch (const Error&) {
      rest();
      object_.check_readable();  // if the object was replaced, so were its files
      throw;
    } catch (...) {
      rest();
      throw;
    }
    rest();
  }
}

void EntryReader::replay_history(Replica& replica, std::uint64_t target) {
  const auto load_if_ahead = [&](bool only_if_cheaper) {
    const auto checkpoint = object_.history.open_checkpoint();
    if (!checkpoint || checkpoint->header().position <= replica.position()) return false;
    const std::uint64_t saved = std::min(target, checkpoint->header().position) - replica.position();
    if (only_if_cheaper && saved < checkpoint->file().size() / kCheckpointBytesPerEntry) return false;
    load_checkpoint(*checkpoint, replica);
    return true;
  };
  if (replica.position() >= target) throw shm::Damaged("its floor has gone back");
  load_if_ahead(true);
  while (replica.position() < target) {
    // A journal is removed only after a checkpoint that covers it is in place.
    if (const auto run = from_journal(replica.position(), target)) {
      replica.apply(*run);
    } else if (!load_if_ahead(false)) {
      object_.check_readable();
      throw Error(Errc::damaged, cat("entry ", replica.position(), " of '", object_.name,
                                     "' is in neither the log nor the history; ", object_.keeper_advice()));
    }
  }
}

}  // namespace unilog::detail
