#include "daemon/keeper/pacer.hpp"

namespace unilog::daemon {

using namespace std::chrono_literals;
using std::chrono::nanoseconds;

void Pacer::gather(const Keeper& keeper) {
  if (object_.durability != Durability::sync) return;
  committed_ = keeper.committed();
  const shm::Event& doorbell = object_.log.header().doorbell;
  while ((round_began_ = Keeper::Clock::now()) < gather_until_) {
    const std::uint64_t waiting = object_.log.find_tail(keeper.replica().position()) - committed_;
    if (waiting >= writers_) return;
    // A lone writer is back sooner than a sleeping keeper could be woken.
    writers_ == 1 ? shm::spin(16) : doorbell.sleep(doorbell.peek(), 50us);
  }
}

void Pacer::note_commit(const Keeper& keeper) {
  if (object_.durability != Durability::sync || keeper.committed() == committed_) return;
  writers_ = keeper.tail_at_commit() - committed_;
  const auto now = Keeper::Clock::now();
  gather_until_ = now + std::min<nanoseconds>((now - round_began_) / 2, writers_ == 1 ? 200us : 2000us);
}

// While anybody writes, it adds at most one writer a millisecond.
void Pacer::call_a_writer(const Keeper& keeper, Keeper::Clock::time_point now) {
  if (board_ == nullptr || !board_->turn.armed()) return;
  const std::uint64_t lag = object_.log.find_tail(keeper.replica().position()) - keeper.replica().position();
  if (lag > (now >= next_call_ ? shm::kLongestLag / 2 : 0)) return;
  next_call_ = now + 1ms;
  board_->turn.notify_one();
}

void Pacer::sleep(std::uint32_t bell, const Keeper& keeper, bool peers_wait, Keeper::Clock::time_point now) {
  const shm::Geometry& geometry = object_.log.geometry();
  const std::uint64_t entries =
      keeper.replica().position() - std::exchange(position_, keeper.replica().position());
  const std::uint64_t bytes = keeper.replayed_bytes() - std::exchange(bytes_, keeper.replayed_bytes());
  if (entries > 0) last_traffic_ = now;

  // Aims to find between one and four portions new each time. A portion is at most a 64th of the log.
  std::uint64_t portions = std::max(entries * 64 / geometry.cells, bytes * 64 / geometry.bytes());
  if (board_ != nullptr && board_->has_readers())
    portions = std::max(portions, entries * 4 / shm::kLongestLag);
  if (portions >= 4) nap_ = std::max<nanoseconds>(nap_ * 2 / static_cast<std::int64_t>(portions), 20us);
  if (portions == 0) nap_ = std::min<nanoseconds>(nap_ * 3 / 2, 20ms);

  shm::Header& header = object_.log.header();
  const bool idle = now - last_traffic_ > 1s && !keeper.busy();
  nanoseconds limit = idle ? 1s : nap_;
  if (idle || (object_.durability == Durability::sync && keeper.storage_error().empty())) {
    const std::uint32_t armed = header.doorbell.arm();
    if (armed != (bell | 1) || object_.log.find_tail(position_) != position_) return;
    bell = armed;
  }
  if (keeper.writing()) limit = std::min<nanoseconds>(limit, header.room.armed() ? 50us : 500us);
  if (peers_wait || (board_ != nullptr && board_->turn.armed())) limit = std::min<nanoseconds>(limit, 1ms);
  if (keeper.replica().deadline() != Time::max() && header.status.load() == shm::Status::live) {
    limit = std::min(limit, std::max<nanoseconds>(keeper.replica().deadline() - object_.clock(), 1ms));
  }
  header.doorbell.sleep(bell, limit);
}

}  // namespace unilog::daemon
