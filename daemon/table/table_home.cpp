#include "daemon/table/table_home.hpp"

#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

#include "daemon/base/diagnostics.hpp"
#include "daemon/base/huge_pages.hpp"
#include "daemon/objects/shared_parts.hpp"
#include "daemon/table/shared_files.hpp"
#include "libclient/core/os/posix_files.hpp"

namespace unilog::daemon {
namespace {

using namespace std::chrono_literals;

// A table that cannot leave holds spare memory here, beyond the file's end, and frees it when shared memory
// gets short. Logs and other programs would take a reserve that was merely free.
constexpr std::uint64_t kSpareOffset = shm::kMaxTableBytes;
constexpr std::uint64_t kMostSpare = 4 << 20;

Fd private_file() {
  Fd file(memfd_create("unilog-table", MFD_CLOEXEC));
  if (!file) throw_errno("cannot make a file in memory");
  return file;
}

// Returns the errno, or 0.
int allocate(const Fd& file, std::uint64_t offset, std::uint64_t size) {
  int error = 0;
  while ((error = posix_fallocate(file.get(), static_cast<off_t>(offset), static_cast<off_t>(size))) ==
         EINTR) {
  }
  return error;
}

void punch(const Fd& file, std::uint64_t offset, std::uint64_t size) {
  if (fallocate(file.get(), FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, static_cast<off_t>(offset),
                static_cast<off_t>(size)) != 0)
    throw_errno("cannot give shared memory back");
}

}  // namespace

TableHome::TableHome(std::string name, const Manifest& manifest, gid_t group,
                     const std::optional<std::string>& segment)
    : name_(std::move(name)),
      manifest_(manifest),
      group_(group),
      file_(first_file(segment)),
      mapping_(file_.get(), sizeof(shm::TableHeader), true) {}

Fd TableHome::first_file(const std::optional<std::string>& segment) {
  Fd file = segment ? open_own(*segment + kTableSuffix, sizeof(shm::TableHeader))
                    : new_shared_file(group_, history_mode(manifest_));
  if (segment && !file) throw shm::Damaged("its shared table is missing");
  if (segment) backed_bytes_ = backed_[0] = sizeof(shm::TableHeader);
  if (segment) punch(file, kSpareOffset, kMostSpare);
  named_ = segment.has_value();
  shared_ = static_cast<bool>(file);
  return shared_ ? std::move(file) : private_file();
}

// Clients do without a board, so one that cannot be shared is kept to the keeper itself.
shm::Board TableHome::open_board(const shm::Log& log, const std::string& segment) {
  log_ = &log;
  segment_ = segment;
  const std::uint32_t slots = log.geometry().slots;
  const std::uint64_t bytes = shm::Board::bytes(slots, manifest_.max_bytes);
  const auto map_board = [&] {
    board_.emplace(board_mapping_.emplace(board_file_.get(), bytes, true).data(), slots, manifest_.max_bytes);
    return board_->known();
  };
  const auto make_board = [&](Fd file) {
    board_file_ = std::move(file);
    if (!board_file_ || ftruncate(board_file_.get(), static_cast<off_t>(bytes)) != 0 ||
        allocate(board_file_, 0, shm::Board::bytes(slots, 0) + 1) != 0)
      return false;
    map_board();
    board_->format();
    return true;
  };
  board_file_ = open_own(segment + kBoardSuffix, bytes);
  if (!(board_file_ && map_board()) &&
      !(make_board(new_shared_file(group_, manifest_.mode)) &&
        give_name(board_file_, segment + kBoardSuffix)) &&
      !make_board(private_file()))
    throw Error(Errc::system, "there is no memory for its board");
  board_->header().wanted_free.set(0);
  return *board_;
}

void TableHome::show() {
  shown_ = true;
  shm::Word& id = log_->header().table;
  if (named_ && id.load() > shm::kOnlyBoard) return;
  if (id.load() != 0) id.store(shm::kOnlyBoard);
  if (shared_ && !named_) named_ = give_name(file_, segment_ + kTableSuffix);
  if (!named_) unlink(cat(kSharedMemoryDir, "/", segment_, kTableSuffix).c_str());
  id.store(named_ ? random_number() | 2 : shm::kOnlyBoard);
}

std::optional<std::string> TableHome::shared_name() const {
  return named_ && shown_ ? std::optional{segment_ + kTableSuffix} : std::nullopt;
}

bool TableHome::uprooted() const { return named_ && is_unlinked(file_); }

std::uint64_t TableHome::taken() const {
  return backed_bytes_ + (hooks_.pool_bytes ? hooks_.pool_bytes() : 0);
}

// What should stay free, for the entries that are in the log already and for the log itself.
std::uint64_t TableHome::reserve(std::uint64_t all) const {
  return std::min({manifest_.log_size, all / 8, taken()});
}

bool TableHome::tight(std::uint64_t more) const {
  const auto space = shared_memory_space();
  return space && space->free < std::max(more, next_index_) + reserve(space->all);
}

void TableHome::set_spare(std::uint64_t size) {
  if (size < spare_bytes_) punch(file_, kSpareOffset + size, kMostSpare);
  if (size <= spare_bytes_ ||
      fallocate(file_.get(), FALLOC_FL_KEEP_SIZE, kSpareOffset, static_cast<off_t>(size)) == 0)
    spare_bytes_ = size;
}

// Clients compare the figure with what is free, so they go on as soon as there is room, even with no keeper.
void TableHome::refuse_growth(std::uint64_t more) {
  const auto space = shared_memory_space();
  if (!shared_ || !board_ || !space) return;
  crowded_ = true;
  board_->header().wanted_free.set(std::max(more, next_index_) + reserve(space->all) +
                                   2 * std::min(kMostSpare, taken() / 8) + taken() / 64);
  set_spare(0);
}

void TableHome::watch_room() {
  const bool stays = shared_ && hooks_.must_stay && hooks_.must_stay();
  if (stays && !crowded_ && tight(0)) {
    hooks_.make_room();
    if (tight(0)) refuse_growth(0);
  } else if (crowded_) {
    const auto space = shared_memory_space();
    refuse_growth(0);  // the table may have shrunk
    crowded_ = shared_ && space && space->free < board_->header().wanted_free.get();
    if (!crowded_) board_->header().wanted_free.set(0);
  }
  if (!shared_ || crowded_) return;
  const std::uint64_t spare = stays ? std::min(kMostSpare, std::bit_floor(taken() / 8)) : 0;
  if (spare < spare_bytes_ || (spare > spare_bytes_ && !tight(spare - spare_bytes_))) set_spare(spare);
}

int TableHome::try_to_back(std::uint64_t offset, std::uint64_t size) {
  if (shared_ && tight(size)) {
    if (hooks_.make_room) hooks_.make_room();
    if (tight(size)) manifest_.durability != Durability::memory ? leave() : refuse_growth(size);
  }
  if (!crowded_) ask_for_huge_pages(file_.get(), offset, size);
  return allocate(file_, offset, size);
}

void TableHome::back(std::uint64_t offset, std::uint64_t size) {
  if (backed_.contains(offset)) return;
  // What a table had when it was taken over is backed already.
  int error = named_ && !shown_ && allocate(file_, offset, size) == 0 ? 0 : try_to_back(offset, size);
  for (bool waited = false; error != 0;) {
    if (error == EFBIG && hooks_.wait) {
      waited = true;
      hooks_.wait("cannot make its table longer: File too large; raise the daemon's limit (ulimit -f)");
    } else if (!shared_ || (error != ENOSPC && error != ENOMEM)) {
      throw_errno("cannot allocate memory", error);
    } else if (!named_ || (hooks_.must_stay && !hooks_.must_stay())) {
      leave();
    } else {
      waited = true;
      if (!hooks_.wait) throw_errno("cannot allocate shared memory", error);
      hooks_.wait(cat("shared memory is full, and its table needs ", size_text(size), " more; free some of ",
                      kSharedMemoryDir, ", or enlarge it (Docker: --shm-size)"));
    }
    error = try_to_back(offset, size);
    if (error == 0 && waited) hooks_.wait("");
  }
  backed_bytes_ += backed_[offset] = size;
}

void TableHome::release(std::uint64_t offset, std::uint64_t size) {
  punch(file_, offset, size);
  backed_bytes_ -= backed_.erase(offset) * size;
}

// Values in the pool are read through the file that the table has left, too.
std::vector<std::uint64_t> TableHome::marks() {
  return named_ ? marks_on(file_) : old_file_ ? marks_on(old_file_) : std::vector<std::uint64_t>{};
}

// If it succeeds, `file` is the one that the table had.
bool TableHome::move_to(Fd& file) {
  if (!file || ftruncate(file.get(), lseek(file_.get(), 0, SEEK_END)) != 0) return false;
  PosixFile copy(Fd(fcntl(file.get(), F_DUPFD_CLOEXEC, 0)), "the table");
  for (const auto& [offset, size] : backed_) {
    if (allocate(file, offset, size) != 0) return false;
    copy.write(offset, {mapping_.data() + offset, size});
  }
  mapping_.replace(file.get());
  std::swap(file, file_);
  return true;
}

// The old file stays as its last published version has it, for whoever is reading that.
void TableHome::leave() {
  set_spare(0);
  Fd file = private_file();
  if (!move_to(file)) throw_errno("cannot move the table into the keeper's memory");
  diagnose(Level::warning, name_,
           ": shared memory has no room for its table, so each client keeps a replica; enlarge ",
           kSharedMemoryDir, " (Docker: --shm-size)");
  shared_ = false;
  if (std::exchange(named_, false) && log_ != nullptr) {
    old_file_ = std::move(file);
    left_at_ = log_->tail();
    next_look_ = Clock::now() + 1s;
  }
  if (shown_) show();
}

// Idle clients would keep all of it until their next call.
void TableHome::empty_the_old_file() {
  const SharedMapping old(old_file_.get(), sizeof(shm::TableHeader), true);
  auto& header = *reinterpret_cast<shm::TableHeader*>(old.data());
  header.barrier.store(shm::kForever);
  for (std::uint32_t slot = 0; slot < log_->geometry().slots; ++slot) {
    if (const std::uint64_t epoch = log_->slot(slot).epoch.get(); epoch != 0 && epoch <= left_at_ + 1) return;
  }
  if (!marks_on(old_file_).empty()) return;
  header.intact.store(shm::kForever);
  punch(old_file_, sizeof header, shm::kMaxTableBytes);
  old_file_ = {};
}

void TableHome::grow_uses(std::uint64_t items) {
  const std::uint64_t room = board_->uses().room();
  if (use_bytes_ >= std::min(room, 3 * items + 1)) return;
  const std::uint64_t bytes = std::min(room, std::bit_ceil(std::max<std::uint64_t>(3 * items, 4096)));
  if (allocate(board_file_, shm::Board::bytes(log_->geometry().slots, 0), bytes) != 0) return;
  board_->uses().spread(bytes);
  board_->header().use_bytes.set(use_bytes_ = bytes);
}

void TableHome::tend(const shm::Root& root) {
  grow_uses(root.items);
  const bool index_is_due = manifest_.durability == Durability::memory && root.items > root.places / 16 * 11;
  next_index_ = index_is_due ? 2 * root.places * sizeof(shm::Word) : 0;
  watch_room();
  if ((shared_ && !old_file_) || Clock::now() < next_look_) return;
  next_look_ = Clock::now() + 1s;
  if (old_file_) return empty_the_old_file();
  if (tight(2 * backed_bytes_)) return;
  if (Fd file = new_shared_file(group_, history_mode(manifest_)); move_to(file)) {
    shared_ = true;
    show();
    diagnose(Level::info, name_, ": its table is in shared memory again");
  }
}

}  // namespace unilog::daemon
