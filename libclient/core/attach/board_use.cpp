#include "libclient/core/attach/board_use.hpp"

#include <unistd.h>

#include "libclient/core/os/text.hpp"

namespace unilog::detail {
namespace {

using namespace std::chrono_literals;

constexpr std::uint64_t kLongestPace = 32 << 10;  // bytes
constexpr std::uint64_t kLongestPaceOfACache = 128 << 10;

// How long a keeper may stand still before writers stop giving way to it. While others go on writing, it may
// only be waiting for a processor.
constexpr auto kPatience = 10ms;
constexpr auto kPatienceAmongWriters = 50ms;
constexpr auto kLongestWaitForATurn = 200ms;

}  // namespace

BoardUse::BoardUse(const Attachment& attachment, const KeyedType& keyed)
    : attachment_(attachment),
      keyed_(keyed),
      max_bytes_(attachment.manifest().max_bytes),
      surely_fits_(max_bytes_ != 0 ? max_bytes_ / 2 : UINT64_MAX),
      pace_bytes_(max_bytes_ != 0 ? std::min(max_bytes_ / 128, kLongestPaceOfACache) : kLongestPace) {
  refresh();
}

void BoardUse::refresh() {
  const ObjectLog& object = attachment_.object();
  if (object.log.header().table.load() == 0) return;
  if (!board_) {
    const std::uint32_t slots = object.log.geometry().slots;
    const std::uint64_t bytes = shm::Board::bytes(slots, max_bytes_);
    const Fd file = open_shared(attachment_.segment_name() + kBoardSuffix, object.mapped_writable);
    if (!file || lseek(file.get(), 0, SEEK_END) < static_cast<off_t>(bytes)) return;
    const shm::Board board(mapping_.emplace(file.get(), bytes, object.mapped_writable).data(), slots,
                           max_bytes_);
    if (!board.known()) return;
    board_ = board;
    wanted_free_ = &board.header().wanted_free;
  }
  if (const auto seat = attachment_.seat())
    meter_ = {&board_->tally(seat->slot), board_->uses(), board_->header().seed.get()};
}

// As a byte limit counts it; 0 if the request can only take away.
std::uint64_t BoardUse::largest_item(Request& request) const {
  std::uint64_t largest = 0;
  const auto measure = [&](std::uint8_t method, std::string_view arguments) {
    if (const auto sizes = keyed_.stores({method, arguments}))
      largest =
          std::max(largest, shm::charge_of(shm::Shape::of(sizes->first, sizes->second, shm::Shape::kEnds)));
  };
  if (request.header().size > attachment_.object().log.geometry().max_invocation)
    return 0;  // refused for that
  const std::string_view arguments(request.arguments().data(), request.arguments().size());
  request.header().method == kBatch ? for_each_call(arguments, measure)
                                    : measure(request.header().method, arguments);
  return largest;
}

bool BoardUse::crowded() const {
  const std::uint64_t wanted = wanted_free_->get();
  return wanted != 0 && shared_memory_space().value_or(Space{}).free < wanted;
}

void BoardUse::check(Request& request) const {
  const std::string& name = attachment_.object().name;
  const std::uint64_t largest = largest_item(request);
  if (max_bytes_ != 0 && largest > max_bytes_) {
    throw Error(Errc::too_large, cat("an item that counts as ", largest, " bytes can never fit in '", name,
                                     "', whose limit is ", max_bytes_, "; raise that with 'unilog set ", name,
                                     " --max-bytes'"));
  }
  if (largest > 0 && crowded()) {
    throw Error(Errc::log_full, cat("shared memory is nearly full, so '", name,
                                    "' takes no more, and the write had no effect; remove keys, or enlarge ",
                                    kSharedMemoryDir, " (Docker: --shm-size)"));
  }
}

// The keeper wakes these writers one by one. If all came back together they would take its processor again,
// and each would first have to index what the others had written.
void BoardUse::await_turn(std::uint64_t applied) {
  const shm::Log& log = attachment_.object().log;
  shm::BoardHeader& board = board_->header();
  std::uint32_t seen = board.turn.arm();
  log.header().doorbell.ring();
  auto still = 0ms;
  for (const Deadline end(kLongestWaitForATurn); !end.passed(); seen = board.turn.arm()) {
    const Deadline slice(kPatience);
    board.turn.sleep(seen, std::min(slice.left(), end.left()));
    if (!slice.passed()) return;
    const std::uint64_t tail = std::exchange(paced_at_, log.find_tail(paced_at_));
    const std::uint64_t before = std::exchange(applied, board.position.get());
    still = applied == before ? still + kPatience : 0ms;
    if (still >= (paced_at_ == tail ? kPatience : kPatienceAmongWriters)) board.stalled.set(applied + 1);
    if (board.stalled.get() == applied + 1) return;
  }
}

void BoardUse::await_position(std::uint64_t applied, std::uint64_t wanted) {
  shm::BoardHeader& board = board_->header();
  attachment_.object().log.header().doorbell.ring();
  for (const Deadline deadline(kPatience); board.position.get() < wanted && !deadline.passed();) {
    const std::uint32_t seen = board.applied.arm();
    if (board.position.get() < wanted) board.applied.sleep(seen, deadline.left());
  }
  if (board.position.get() == applied) board.stalled.set(applied + 1);
}

// A cache that its keeper lags behind is over its limit, so there the lag is kept to two of this writer's
// paces.
void BoardUse::give_way(std::uint64_t entry_bytes, bool may_sleep) {
  unpaced_ = 0;
  if (!board_) return;
  const shm::Log& log = attachment_.object().log;
  const std::uint64_t applied = board_->header().position.get();
  const std::uint64_t earlier =
      std::exchange(paced_at_, log.find_tail(std::max(paced_at_, log.header().floor.load())));
  // The log does not fill with what is in the pool, so it would not hold this writer back.
  const bool pooled = entry_bytes >= shm::kSmallestPooled && log.header().pool.load() == shm::kPoolOpen;
  const std::uint64_t longest = pooled ? attachment_.manifest().log_size / 4 / entry_bytes : shm::kLongestLag;
  const bool too_long = paced_at_ > applied + longest && (pooled || board_->header().has_readers());
  if (board_->header().stalled.get() == applied + 1 || !(too_long || (max_bytes_ != 0 && applied < earlier)))
    return;
  if (!may_sleep) return log.header().doorbell.ring();
  if (too_long && !pooled) return await_turn(applied);
  await_position(applied, too_long ? paced_at_ - longest / 2 : earlier);
}

}  // namespace unilog::detail
