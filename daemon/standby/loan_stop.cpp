#include "daemon/standby/loan_stop.hpp"

#include "daemon/maintenance/history_copy.hpp"
#include "daemon/maintenance/used_payloads.hpp"
#include "libclient/core/attach/attach.hpp"
#include "libclient/core/storage/role.hpp"

namespace unilog::daemon {

LoanStop::LoanStop(const InstanceDirectory& instance, const Copy& copy)
    : instance_(instance), object_(copy.object()) {
  if (carrier_type(copy.manifest().type) == nullptr) return;
  lock_ = PoolFile(copy.segment_name(), false).pin_history(0);
  shm::Word& state = object_.log.header().pool;
  if (lock_) {
    do before_ = state.load();
    while (!state.cas(before_, mark_));
  }
  try {
    check_no_loan();
    check_no_payload();
  } catch (...) {
    lift();
    throw;
  }
}

// The keeper would do this too, but not while some other job has the pool locked.
void LoanStop::lift() const {
  if (!lock_) return;
  shm::Header& header = object_.log.header();
  if (!has_role(instance_.object_dir(object_.name)) && before_ == shm::kPoolLends)
    header.pool.cas(mark_, before_);
  header.room.ring();
}

// A slot is vacated only after its announced entry is in the log.
void LoanStop::check_no_loan() const {
  shm::Pool& pool = *object_.pool;
  for (std::uint32_t number = 0, count = pool.exists() ? pool.extents() : 0; number < count; ++number) {
    const std::uint64_t owner = pool.header().extent[number].owner.load();
    if (owner < shm::Extent::kHeld || owner >= shm::Extent::kKept ||
        !object_.has_client(object_.client_at(shm::Extent::holder(owner))))
      continue;
    throw Error(Errc::in_use, cat("object '", object_.name,
                                  "' cannot be shipped, because a client holds a loan and payloads do not "
                                  "reach a standby; stop the producers that take loans, and try again"));
  }
}

// A new stream starts with the newest checkpoint, and a follower may be promoted at any entry after it.
void LoanStop::check_no_payload() const {
  const std::string& name = object_.name;
  Progress progress([](const std::string& /*text*/) {});
  Snapshot snapshot(instance_, name, progress);
  if (!is_whole(snapshot))
    throw Error(Errc::damaged, cat("object '", name, "' is damaged; see 'unilog repair ", name, "' first"));
  const UsedPayloads used = used_payloads(snapshot);
  if (const std::size_t count = used.at_end.size(); count > 0) {
    throw Error(Errc::in_use,
                cat("object '", name, "' cannot be shipped, because it has ", count,
                    count == 1 ? " payload" : " payloads",
                    " and payloads do not reach a standby; stop the producers of large values, let consumers "
                    "finish those and drop their views, discard any dead letters, and try again"));
  }
  if (!used.on_the_way) return;
  KeeperConnection(instance_, object_).ask(Verb::checkpoint, "", std::chrono::minutes{1});
  throw Error(Errc::timeout,
              cat("the history of '", name, "' still refers to payloads that have gone; try again"));
}

}  // namespace unilog::daemon
