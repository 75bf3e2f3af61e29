#include "tests/sim/table_files.hpp"

#include "libclient/core/os/table_file.hpp"
#include "tests/sim/world.hpp"

namespace unilog::sim {

class TableFiles::HeldLock final : public shm::Pin {
 public:
  HeldLock(World& world, File& file, Lock lock)
      : world_(world), file_(file), lock_(file.locks.insert(file.locks.end(), lock)) {
    const Scheduler::Quiet quiet(world_.scheduler);
    holds_ = file_.header().barrier.load() <= version();
    if (!holds_) world_.report.note(Event::pin_refused);
  }
  HeldLock(const HeldLock&) = delete;
  HeldLock& operator=(const HeldLock&) = delete;

  ~HeldLock() override {
    world_.scheduler.step();
    const Scheduler::Quiet quiet(world_.scheduler);
    if (holds_ && file_.header().intact.load() > version()) world_.report.note(Event::pin_outlasted_index);
    file_.locks.erase(lock_);
  }

 private:
  std::uint64_t version() const { return lock_->mark / 2; }

  World& world_;
  File& file_;
  std::list<Lock>::iterator lock_;
  bool holds_;
};

TableFiles::Mapping::Mapping(World& world, File& file)
    : world_(world), file_(file), mapping_(file.memory, world.scheduler), pool_(world) {}

bool TableFiles::Mapping::named() const { return world_.tables.named_ == &file_; }

void TableFiles::Mapping::check_kept() {
  world_.scheduler.step();
  if (!named()) throw detail::TableGone();
}

std::unique_ptr<shm::Pin> TableFiles::Mapping::pin(std::uint64_t mark) {
  if (world_.current() != nullptr) world_.scheduler.stall(world_.scenario.table->stall_odds);
  check_kept();
  return std::make_unique<HeldLock>(world_, file_, Lock{mark, world_.scheduler.running()});
}

void TableFiles::Mapping::back(std::uint64_t offset, std::uint64_t size) {
  if (before_backing && !file_.memory.backed(offset)) before_backing();
  world_.scheduler.step();
  if (file_.memory.released(offset)) world_.report.note(Event::block_backed_again);
  file_.memory.back(offset, size);
}

void TableFiles::Mapping::release(std::uint64_t offset, std::uint64_t size) {
  world_.scheduler.step();
  file_.memory.release(offset, size);
  world_.report.note(Event::block_released);
}

std::vector<std::uint64_t> TableFiles::Mapping::marks() {
  world_.scheduler.step();
  std::vector<std::uint64_t> marks;
  for (const Lock& lock : file_.locks) {
    if (lock.holder == nullptr || !lock.holder->gone()) marks.push_back(lock.mark);
  }
  std::ranges::sort(marks);
  return marks;
}

void TableFiles::Mapping::give_name() {
  world_.scheduler.step();
  if (std::exchange(world_.tables.named_, &file_) != nullptr) world_.report.note(Event::table_replaced);
}

TableFiles::TableFiles(World& world) : world_(world) {
  const Scenario& scenario = world.scenario;
  if (!scenario.table) return;
  board_.resize(shm::Board::bytes(scenario.geometry.slots, scenario.table->max_bytes) / sizeof(Lines) + 1);
  board().format();
  board().header().use_bytes.set(board().uses().room());
}

std::unique_ptr<TableFiles::Mapping> TableFiles::create() {
  world_.scheduler.leave_if_over();
  return std::make_unique<Mapping>(world_, files_.emplace_back(File{world_.files.create("table")}));
}

std::unique_ptr<TableFiles::Mapping> TableFiles::open() {
  world_.scheduler.step();
  return named_ != nullptr ? std::make_unique<Mapping>(world_, *named_) : nullptr;
}

shm::Board TableFiles::board() {
  return {reinterpret_cast<char*>(board_.data()), world_.scenario.geometry.slots,
          world_.scenario.table->max_bytes};
}

}  // namespace unilog::sim
