#include "libclient/core/attach/table_use.hpp"

#include "libclient/core/attach/control.hpp"
#include "libclient/core/os/text.hpp"
#include "libclient/core/storage/table_image.hpp"

namespace unilog::detail {
namespace {

// As a byte limit counts them. Loading so many can take a tenth of a second.
constexpr std::uint64_t kLargestForReplica = 16 << 20;

// In calls. It is also at least as long as the table has keys, so that loading a replica has been earned.
constexpr std::uint64_t kShortestStretch = 4096;

}  // namespace

TableUse::TableUse(const Attachment& attachment, const KeyedType& keyed, Proposer* proposer, Want want,
                   std::chrono::nanoseconds timeout)
    : attachment_(attachment),
      log_(attachment.object().log),
      keyed_(keyed),
      proposer_(proposer),
      want_(want),
      timeout_(timeout),
      board_(attachment, keyed) {}

void TableUse::await_table(const InstanceDirectory& instance) {
  if (want_ == Want::replica || log_.header().table.load() != 0 || log_.header().keeper_pid.get() != 0)
    return;
  const ObjectLog& object = attachment_.object();
  try {
    const auto checkpoint = object.history.files.open(kNewestCheckpoint, Directory::Open::read);
    if (want_ == Want::either && (!checkpoint || checkpoint->size() <= kLargestForReplica / 4)) return;
    ask_daemon(instance, {Verb::open, object.name, encode(std::optional<Creation>{})},
               std::max<std::chrono::nanoseconds>(timeout_, std::chrono::seconds{5}));
  } catch (const Error&) {
    // A replica needs no daemon.
  }
}

void TableUse::require_table() {
  if (driver() != nullptr) return;
  const std::uint64_t id = log_.header().table.load();
  const char* const cause = id == 0 ? "no unilogd of this release has served it yet; start one"
                            : id == shm::kOnlyBoard
                                ? "shared memory has no room for it; enlarge that (Docker: --shm-size)"
                                : "its file in shared memory cannot be read; restart unilogd";
  throw Error(Errc::failed, cat("object '", attachment_.object().name, "' has no shared copy: ", cause,
                                ", or leave the kind of access open"));
}

void TableUse::give_up() {
  driver_.reset();
  file_.reset();
}

// The keeper names a table in the header only once it is in place. A replica does not need it, so whatever is
// wrong with the table is left for the keeper to find.
void TableUse::open() {
  give_up();
  table_id_ = log_.header().table.load();
  try {
    board_.refresh();
    if (table_id_ <= shm::kOnlyBoard) return;
    file_ = TableFile::open(attachment_.segment_name() + kTableSuffix);
    if (file_) driver_.emplace(attachment_.object(), *file_, keyed_, proposer_, board_.meter(), timeout_);
  } catch (const std::runtime_error&) {
    give_up();
  }
  on_replica_ = false;
  calls_before_ = calls();
  tail_before_ = log_.tail();
}

std::uint64_t TableUse::calls() const {
  const shm::Tally& tally = *board_.meter().tally;
  return tally.hits.get() + tally.misses.get() + other_calls_;
}

void TableUse::review(const Replica* replica) {
  until_review_ = kCallsBetweenReviews;
  const shm::Root root = driver_->table().root();
  if (!on_replica_) board_.note_reading(root.position);
  if (want_ == Want::shared) return;

  const std::uint64_t made = calls() - calls_before_;
  const std::uint64_t tail = std::max(root.position, tail_before_);
  // A lookup in a replica saves about what it costs to replay three entries, or fewer with long values.
  const std::uint64_t replayed = (tail - tail_before_) * (1 + root.bytes / (root.items + 1) / 256);
  const std::uint64_t stretch = std::max(kShortestStretch, root.items);
  const bool small = root.bytes <= kLargestForReplica + (on_replica_ ? kLargestForReplica / 4 : 0);
  // A table that the keeper is clearing of expired keys is slow to load, and will soon be smaller.
  if (!on_replica_ && root.deadline <= root.now) return;
  const bool left_behind = replica != nullptr && replica->position() < log_.header().floor.load();
  if (small && !left_behind && made < stretch && replayed < 4 * made + stretch / 2) return;
  on_replica_ = small && !left_behind && replayed <= made * (on_replica_ ? 7 : 5) / 2;
  calls_before_ += made;
  tail_before_ = tail;
}

void TableUse::seed(Replica& replica) {
  if (want_ == Want::replica || !driver_) return;
  try {
    TableImage(driver_->table()).load_into(replica);
  } catch (const TableGone&) {
    give_up();
  }
}

}  // namespace unilog::detail
