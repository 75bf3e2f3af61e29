#include "tests/sim/table_files.hpp"

#include <sys/mman.h>
#include <unistd.h>

#include "libclient/core/os/table_file.hpp"
#include "tests/sim/oracle.hpp"

namespace unilog::sim {
namespace {

constexpr std::size_t kPage = 64;
constexpr std::size_t kFileBytes = 4 << 20;
constexpr std::size_t kFiles = 8;  // in one run
constexpr unsigned kPlaces = 8;    // at which each file can be mapped
constexpr std::size_t kPlaceBytes = kFiles * kFileBytes;
constexpr int kPoison = 0xdb;

// The same memory at each of the places. All runs use it, and each leaves it zeroed.
char* arena() {
  static char* const base = [] {
    const detail::Fd file(memfd_create("tables", MFD_CLOEXEC));
    void* const all = mmap(nullptr, kPlaces * kPlaceBytes, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (!file || ftruncate(file.get(), kPlaceBytes) != 0 || all == MAP_FAILED) throw std::bad_alloc();
    for (unsigned place = 0; place < kPlaces; ++place) {
      if (mmap(static_cast<char*>(all) + place * kPlaceBytes, kPlaceBytes, PROT_READ | PROT_WRITE,
               MAP_SHARED | MAP_FIXED, file.get(), 0) == MAP_FAILED)
        throw std::bad_alloc();
    }
    return static_cast<char*>(all);
  }();
  return base;
}

std::size_t pages_up_to(std::uint64_t end) { return (end + kPage - 1) / kPage; }

}  // namespace

char* TableFiles::File::bytes(unsigned place) const {
  return arena() + place * kPlaceBytes + number * kFileBytes;
}

class TableFiles::HeldLock final : public shm::Pin {
 public:
  HeldLock(TableFiles& files, File& file, Lock lock)
      : files_(files), file_(file), lock_(file.locks.insert(file.locks.end(), lock)) {
    const Scheduler::Quiet quiet(files_.scheduler_);
    holds_ = file_.header().barrier.load() <= version();
    if (!holds_) files_.report_.note(Event::pin_refused);
  }
  HeldLock(const HeldLock&) = delete;
  HeldLock& operator=(const HeldLock&) = delete;

  ~HeldLock() override {
    files_.scheduler_.step();
    const Scheduler::Quiet quiet(files_.scheduler_);
    if (holds_ && file_.header().intact.load() > version()) files_.report_.note(Event::pin_outlasted_index);
    file_.locks.erase(lock_);
  }

 private:
  std::uint64_t version() const { return lock_->mark / 2; }

  TableFiles& files_;
  File& file_;
  std::list<Lock>::iterator lock_;
  bool holds_;
};

TableFiles::Mapping::Mapping(TableFiles& files, File& file, bool writable)
    : files_(files), file_(file), process_(files.scheduler_.running()), writable_(writable) {
  file.mappings.push_back(this);
}

char* TableFiles::Mapping::map(std::uint64_t size) {
  if (size > size_) {
    size_ = size;
    place_ = (place_ + 1) % kPlaces;
  }
  return file_.bytes(place_);
}

std::unique_ptr<shm::Pin> TableFiles::Mapping::pin(std::uint64_t mark) {
  Scheduler& scheduler = files_.scheduler_;
  if (scheduler.current() != nullptr) scheduler.stall(files_.scenario_.table->stall_odds);
  scheduler.step();
  if (files_.named_ != &file_) throw detail::TableGone();
  return std::make_unique<HeldLock>(files_, file_, Lock{mark, process_});
}

void TableFiles::Mapping::back(std::uint64_t offset, std::uint64_t size) {
  if (offset + size > kFileBytes) throw std::length_error("the table has outgrown its simulated file");
  std::vector<Page>& pages = file_.pages;
  const std::size_t first = offset / kPage;
  if (before_backing && (first >= pages.size() || pages[first] != Page::backed)) before_backing();
  files_.scheduler_.step();
  pages.resize(std::max(pages.size(), pages_up_to(offset + size)));
  if (pages[first] == Page::released) files_.report_.note(Event::block_backed_again);
  for (std::size_t page = first; page < pages_up_to(offset + size); ++page) {
    if (std::exchange(pages[page], Page::backed) == Page::released)
      std::memset(file_.bytes() + page * kPage, 0, kPage);
  }
}

void TableFiles::Mapping::release(std::uint64_t offset, std::uint64_t size) {
  files_.scheduler_.step();
  for (std::size_t page = offset / kPage; page < std::min(file_.pages.size(), pages_up_to(offset + size));
       ++page) {
    file_.pages[page] = Page::released;
    std::memset(file_.bytes() + page * kPage, kPoison, kPage);
  }
  files_.report_.note(Event::block_released);
}

std::vector<std::uint64_t> TableFiles::Mapping::marks() {
  files_.scheduler_.step();
  std::vector<std::uint64_t> marks;
  for (const Lock& lock : file_.locks) {
    if (lock.holder == nullptr || !lock.holder->gone()) marks.push_back(lock.mark);
  }
  std::ranges::sort(marks);
  return marks;
}

void TableFiles::Mapping::give_name() {
  files_.scheduler_.step();
  if (std::exchange(files_.named_, &file_) != nullptr) files_.report_.note(Event::table_replaced);
}

TableFiles::TableFiles(const Scenario& scenario, Scheduler& scheduler, Report& report)
    : scenario_(scenario), scheduler_(scheduler), report_(report) {
  if (!scenario.table) return;
  board_.resize(shm::Board::bytes(scenario.geometry.slots, scenario.table->max_bytes) / sizeof(Lines) + 1);
  board().format();
  board().header().use_bytes.set(board().uses().room());
}

TableFiles::~TableFiles() {
  for (const File& file : files_) std::memset(file.bytes(), 0, file.pages.size() * kPage);
}

std::unique_ptr<TableFiles::Mapping> TableFiles::create() {
  scheduler_.leave_if_over();
  if (files_.size() == kFiles) throw std::length_error("the run has too many tables");
  return std::make_unique<Mapping>(*this, files_.emplace_back(File{files_.size()}), true);
}

std::unique_ptr<TableFiles::Mapping> TableFiles::open(bool writable) {
  scheduler_.step();
  return named_ != nullptr ? std::make_unique<Mapping>(*this, *named_, writable) : nullptr;
}

shm::Board TableFiles::board() {
  return {reinterpret_cast<char*>(board_.data()), scenario_.geometry.slots, scenario_.table->max_bytes};
}

void TableFiles::check_access(const File& file, unsigned place, std::uint64_t offset, std::size_t size,
                              bool unprotected) const {
  const auto covers = [&](const Mapping* mapping) {
    return mapping->process_ == scheduler_.running() && mapping->place_ == place &&
           offset + size <= mapping->size_;
  };
  require(std::ranges::any_of(file.mappings, covers), Check::unmapped, "offset ", offset,
          " of the table is not mapped at that address");
  for (std::size_t page = offset / kPage; page < pages_up_to(offset + size); ++page) {
    const Page state = page < file.pages.size() ? file.pages[page] : Page::untouched;
    require(state == Page::backed || (state == Page::released && unprotected), Check::unbacked,
            "there is no memory behind offset ", offset, " of the table");
  }
}

// Once the run is over, a dead keeper must not go on in a table that its successors have changed.
void TableFiles::touch(const void* begin, std::size_t size, bool unprotected) {
  if (files_.empty()) return;
  const std::size_t at = reinterpret_cast<std::uintptr_t>(begin) - reinterpret_cast<std::uintptr_t>(arena());
  if (at >= kPlaces * kPlaceBytes) return;
  const File& file = files_.at(at % kPlaceBytes / kFileBytes);
  const bool writes = std::ranges::any_of(file.mappings, [&](const Mapping* mapping) {
    return mapping->writable_ && mapping->process_ == scheduler_.running();
  });
  if (!writes) scheduler_.stall(scenario_.table->stall_odds);
  scheduler_.leave_if_over();
  try {
    check_access(file, at / kPlaceBytes, at % kFileBytes, size, unprotected);
  } catch (const Violation&) {
    scheduler_.guard([] { throw; });
  }
  scheduler_.leave_if_over();
}

}  // namespace unilog::sim
