#include "daemon/maintenance/snapshot.hpp"

#include <sys/mman.h>
#include <unistd.h>

#include "daemon/base/server.hpp"
#include "daemon/objects/lifecycle.hpp"
#include "daemon/objects/origins.hpp"
#include "daemon/objects/shared_parts.hpp"
#include "libclient/core/storage/table_image.hpp"
#include "libclient/core/types/carrier_type.hpp"

namespace unilog::daemon {
namespace {

const std::string kTableName = "table";  // among the snapshot's files

class SharedFile : public File {
 public:
  explicit SharedFile(std::shared_ptr<File> file) : file_(std::move(file)) {}
  std::uint64_t size() override { return file_->size(); }
  std::size_t read(std::uint64_t offset, char* to, std::size_t size) override {
    return file_->read(offset, to, size);
  }
  void write(std::uint64_t offset, std::string_view bytes) override { file_->write(offset, bytes); }
  void truncate(std::uint64_t size) override { file_->truncate(size); }
  void sync() override { file_->sync(); }

 private:
  std::shared_ptr<File> file_;
};

}  // namespace

std::optional<std::string> damage_in(const std::function<void()>& work) {
  try {
    work();
    return std::nullopt;
  } catch (const Error& error) {
    if (error.code() != Errc::damaged && errno_of(error) != EIO) throw;
    return error.what();
  }
}

// The segment comes before the files, because whatever the floor has passed is in the journal by then.
Snapshot::Snapshot(const InstanceDirectory& instance, std::string name, Progress& progress)
    : name_(std::move(name)),
      manifest_(instance.manifest(name_)),
      progress_(progress),
      directory_(history_dir(instance.object_dir(name_)), progress),
      reader_(history()) {
  std::optional<Attachment> attachment;
  if (const auto pointer = read_pointer(instance.object_dir(name_))) open_pool(pointer->segment);
  attach(instance, attachment);
  pin_pool(attachment);
  for (const Deadline deadline(std::chrono::seconds{30}); !pin_files();) {
    if (deadline.passed())
      throw Error(Errc::gap, "history is removed faster than it can be opened; try again");
  }
  pin_pool(attachment);
  if (instance.manifest(name_).id != manifest_.id) {
    throw Error(Errc::closed, cat("object '", name_, "' was replaced just now; try again"));
  }
  if (manifest_.durability != Durability::memory && access(path("").c_str(), F_OK) != 0) {
    faults_.push_back(path("") + " is missing");
  }
  const bool stands_in = pin_table();
  check_checkpoints();
  for (const auto& [position, file] : checkpoints_) {
    if (stands_in && file == kNewestCheckpoint) table_position_ = position;
  }
  keeper_runs_ =
      attachment && attachment->locks().held_by_another(shm::daemon_slot(attachment->object().log));
  check_journals();
  compare_copies();
  if (attachment && attachment->object().log.tail() < end_ &&
      attachment->object().log.header().status.load() < shm::Status::moved) {
    faults_.push_back(cat("the segment is damaged: its log ends before entry ", end_ - 1, " of the history"));
    end_in_doubt_ = true;
  }
  if (!attachment && !faults_.empty()) end_in_doubt_ = true;
  if (manifest_.durability == Durability::memory && !faults_.empty() && !table_position_)
    fall_back_on_table(instance);
}

// A job replays in a forked child, and may do so after the pool has lost its name.
void Snapshot::open_pool(const std::string& segment) {
  try {
    if (!pool_.emplace(segment, false).open()) return pool_.reset();
    pool_->pass_to_children();
    pool()->exists();
  } catch (const shm::Damaged&) {
    pool_.reset();  // each entry that was in it is a fault
  }
}

void Snapshot::attach(const InstanceDirectory& instance, std::optional<Attachment>& attachment) {
  const std::string dir = instance.object_dir(name_);
  const auto open_segment = [&] {
    // Asked first, since a keeper listens only once its segment is there.
    const bool kept = someone_listens(dir, kKeeperSocket);
    try {
      attachment.emplace(instance, name_, Attachment::Purpose::inspector);
    } catch (const NoSegment&) {
      const bool removed = segment_was_removed(dir);
      if (kept && !removed) {
        throw Error(Errc::invalid_argument, cat("the keeper of '", name_, "' has another ", kSharedMemoryDir,
                                                " than this process; run this in the daemon's container"));
      }
      if (object_in_use(dir) || (manifest_.durability == Durability::memory && removed)) {
        faults_.emplace_back(
            "the segment was removed from shared memory, with any entries that only it held");
      }
    }
  };
  if (const auto damage = damage_in(open_segment))
    faults_.push_back(damage->substr(0, damage->find("; 'unilog")));
  if (!attachment) return;

  const shm::Log& log = attachment->object().log;
  segment_ = attachment->segment_name();
  open_pool(segment_);
  pin_payloads();
  if (!attachment->object().clock_unknown) clock_ = attachment->object().clock();
  const shm::Status status = log.header().status.load();
  if (status == shm::Status::failed || status > shm::Status::removed) {
    faults_.push_back("the object is marked as failed: " + log.notice());
  }
  const std::uint64_t floor = log.header().floor.load();
  const std::uint64_t durable = log.header().durable.load();
  if ((floor > 0 && !log.decided(floor - 1, log.cell(floor - 1))) || durable < floor ||
      durable > log.tail()) {
    faults_.emplace_back("the segment is damaged: its counters do not fit its log");
    end_in_doubt_ = true;
    if (durable > 0 && !log.decided(durable - 1, log.cell(durable - 1))) return copy_log(log, floor);
  }
  durable_ = durable;
  copy_log(log, std::min(floor, durable));
}

void Snapshot::copy_log(const shm::Log& log, std::uint64_t from) {
  const std::uint64_t tail = log.find_tail(from);
  if (tail == 0 || log.decided(tail - 1, log.cell(tail - 1))) end_ = std::max(end_, tail);
  shm::Reader reader(log);
  for (copied_to_ = from; copied_to_ < tail;) {
    std::uint64_t resume = 0;
    try {
      const auto logged = reader.read(copied_to_, tail);
      const auto run = shm::follow(pool(), logged, pooled_);
      if (logged && !run && !reader.passed(copied_to_))
        throw shm::Damaged(cat("entry ", copied_to_, " is not in its pool"));
      if (run) {
        pieces_[copied_to_] = {std::string(run->bytes), run->count};
        copied_to_ += run->count;
        continue;
      }
      resume = log.header().floor.load();
    } catch (const shm::Damaged& error) {
      faults_.push_back(cat("the segment is damaged: ", error.what()));
      resume = durable_;
    }
    if (resume <= copied_to_) return;
    pieces_.clear();
    copied_to_ = resume;
  }
}

void Snapshot::follow(const shm::Log& log) {
  if (copied_to_ == end_) copy_log(log, copied_to_);
}

std::optional<std::uint64_t> Snapshot::checkpoint_position(std::unique_ptr<File> file) {
  std::optional<FileHeader> header;
  if (file) damage_in([&] { header = read_file_header(*file, kCheckpointFile, path(kNewestCheckpoint)); });
  return header ? std::optional{header->position} : std::nullopt;
}

// The lock stops the keeper from freeing a payload, and `pins` stops the clients of a `memory` object. So
// whatever is in use at a position that is found after this stays.
void Snapshot::pin_payloads() {
  if (!pool_ || carrier_type(manifest_.type) == nullptr) return;
  pool_pin_ = pool_->pin_history(0);
  if (manifest_.durability != Durability::memory) return;
  try {
    const Fd file = open_shared(segment_ + kPoolSuffix, true);
    if (!file) return;
    const SharedMapping header(file.get(), offsetof(shm::PoolHeader, offers), true);
    reinterpret_cast<shm::PoolHeader*>(header.data())->pins.fetch_add(1);
  } catch (const Error& error) {
    if (errno_of(error) != EACCES && errno_of(error) != EROFS) throw;
    payloads_stay_ = false;
  }
}

void Snapshot::unpin_payloads() {
  if (carrier_type(manifest_.type) != nullptr) pool_pin_ = {};
}

// An open file keeps a journal's stubs, and this keeps what they refer to.
void Snapshot::pin_pool(const std::optional<Attachment>& attachment) {
  if (!attachment || !pool_ || manifest_.durability != Durability::memory ||
      carrier_type(manifest_.type) != nullptr)
    return;
  const std::uint64_t tail = attachment->object().log.tail();
  pool_pin_ = pool_->pin_history(tail);
  if (pool_pin_) pinned_to_ = tail;
}

// A keeper removes journals oldest first, and only those that a new checkpoint covers. False if it may have
// removed one that the checkpoint opened here needs.
bool Snapshot::pin_files() {
  files_.clear();
  const auto pin = [&](const std::string& name) {
    auto file = directory_.open(name, Open::read);
    return file && files_.emplace(name, std::move(file)).second;
  };
  const History live{directory_, manifest_.id};
  pin(kNewestCheckpoint);
  const std::vector<std::uint64_t> journals = live.journals();
  std::uint64_t oldest = UINT64_MAX;
  for (auto first = journals.rbegin(); first != journals.rend() && pin(journal_name(*first)); ++first) {
    oldest = *first;
  }
  newest_ = checkpoint_position(open(kNewestCheckpoint, Open::read)).value_or(0);
  for (const std::uint64_t position : live.older_checkpoints()) pin(checkpoint_name(position));
  return oldest <= newest_ ||
         newest_ >= checkpoint_position(directory_.open(kNewestCheckpoint, Open::read)).value_or(0);
}

// Puts the table's image in the place of a stand-in. Returns whether there is one.
bool Snapshot::pin_table() {
  bool stands_in = false;
  const auto damage = damage_in([&] {
    stands_in = history().stand_in().has_value();
    if (stands_in) files_[kNewestCheckpoint] = History{directory_, manifest_.id}.open_checkpoint_file();
  });
  if (damage) faults_.push_back(*damage);
  if (damage || (stands_in && !files_[kNewestCheckpoint])) files_.erase(kNewestCheckpoint);
  return stands_in;
}

// The table of a `memory` object outlasts its keeper, and may hold what the history no longer leads to.
void Snapshot::fall_back_on_table(const InstanceDirectory& instance) {
  const std::string dir = instance.object_dir(name_);
  const auto pointer = read_pointer(dir);
  const bool whole = !end_in_doubt_ && reach(bases().back()) >= end_;
  if (whole || !pointer || !instance.owns(*pointer, dir)) return;
  try {
    auto table = directory_.open_table(pointer->segment + kTableSuffix);
    if (!table) return;
    files_[kTableName] = checkpoint_of_table(std::move(table), manifest_.id);
    const std::uint64_t position = history().open_checkpoint(kTableName)->header().position;
    if (reach(position) > reach(bases().back())) {
      read_blocks(kTableName, [](std::string_view) {});
      checkpoints_[position] = kTableName;
      table_position_ = position;
      end_ = std::max(end_, position);
      return;
    }
  } catch (const shm::Damaged& error) {
    faults_.emplace_back(error.what());
  } catch (const Error& error) {
    if (error.code() != Errc::damaged) throw;
    faults_.emplace_back(error.what());
  }
  files_.erase(kTableName);
}

void Snapshot::write_table(File& file) {
  File& image = *files_.at(checkpoints_.at(table_position_.value()));
  std::string piece(1 << 20, '\0');
  for (std::uint64_t at = 0;;) {
    const std::size_t size = image.read(at, piece.data(), piece.size());
    if (size == 0) return;
    progress_.at("copying the table, ", 100 * at / image.size(), "%");
    file.write(at, {piece.data(), size});
    at += size;
  }
}

void Snapshot::copy_table() {
  if (!table_position_) return;
  Fd memory(memfd_create("unilog-table-image", MFD_CLOEXEC));
  if (!memory) throw_errno("cannot make a file in memory");
  const auto copy = std::make_shared<PosixFile>(std::move(memory), "the copy of the table");
  write_table(*copy);
  files_[checkpoints_.at(*table_position_)] = copy;
}

std::unique_ptr<File> Snapshot::open(const std::string& name, Open /*how*/) {
  const auto found = files_.find(name);
  return found != files_.end() ? std::make_unique<SharedFile>(found->second) : nullptr;
}

std::vector<std::string> Snapshot::list() {
  if (!only_.empty()) return {only_};
  std::vector<std::string> names;
  names.reserve(files_.size());
  for (const auto& file : files_) names.push_back(file.first);
  return names;
}

void Snapshot::read_blocks(const std::string& name, const std::function<void(std::string_view)>& use) {
  File& file = *files_.at(name);
  Writer buffer;
  for (std::uint64_t offset = sizeof(FileHeader), number = 0;; ++number) {
    const auto header = peek_block(file, offset);
    const auto payload = header ? read_block(file, offset, *header, manifest_.id, buffer) : std::nullopt;
    if (!payload || header->first != number)
      throw_damaged(path(name), offset, "a block is cut or fails its checksum");
    if (!payload->empty()) use(*payload);
    if (header->count != 0) return;
    offset += sizeof(BlockHeader) + header->size;
  }
}

void Snapshot::check_checkpoints() {
  for (const std::string& name : list()) {
    if (!name.starts_with(kNewestCheckpoint)) continue;
    const auto damage = damage_in([&] {
      const auto checkpoint = history().open_checkpoint(name);
      end_ = std::max(end_, checkpoint->header().position);
      read_blocks(name, [](std::string_view) {});
      checkpoints_.emplace(checkpoint->header().position, name);
    });
    if (damage) faults_.push_back(*damage);
  }
}

void Snapshot::check_journals() {
  const std::vector<std::uint64_t> firsts = history().journals();
  std::uint64_t needed = newest_;  // by a keeper, next
  const auto note_missing = [&](std::uint64_t to) {
    if (to > needed)
      faults_.push_back(cat("entries ", needed, " to ", to - 1, " are missing from ", path("")));
  };
  std::uint64_t unpinned = UINT64_MAX;  // the first stub whose entry may go
  for (const std::uint64_t first : firsts) {
    note_missing(first);
    only_ = journal_name(first);
    std::uint64_t position = first;
    std::uint64_t usable = UINT64_MAX;
    std::uint64_t lost = UINT64_MAX;
    const bool last = first == firsts.back();
    const auto damage = damage_in([&] {
      const JournalEnd end = scan_journal(history(), first, [&](shm::Run run) {
        const bool gone = shm::is_stub(run) && position < pinned_to_ &&
                          (!pool_ || pool()->find(shm::reference_in(run.bytes.data())) == nullptr);
        if (shm::is_stub(run) && position >= pinned_to_) unpinned = std::min(unpinned, position);
        if (gone) usable = std::min(usable, position);
        if (gone && position >= newest_) lost = std::min(lost, position);
        position += run.count;
      });
      if (!last && end.torn_bytes > 0)
        throw_damaged(path(only_), end.offset, cat("entry ", position, " cannot be read"));
    });
    // What is being written looks like damage if it is read in the wrong order.
    if (damage && !(last && keeper_runs_ && position >= durable_)) faults_.push_back(*damage);
    if (lost != UINT64_MAX) faults_.push_back(cat("entry ", lost, " is not in the object's pool"));
    usable = std::min({usable, position, unpinned});
    if (usable > first) journals_[first] = usable;
    needed = std::max(needed, position);
    end_ = std::max(end_, std::min(position, unpinned));
  }
  only_.clear();
  note_missing(std::max(durable_, std::min(end_, pieces_.empty() ? copied_to_ : pieces_.begin()->first)));
}

void Snapshot::compare_copies() {
  std::map<std::uint64_t, Piece> pieces = std::exchange(pieces_, {});
  std::optional<std::uint64_t> differs;
  for (const auto& [first, piece] : pieces) {
    shm::Run rest{piece.bytes, piece.count};
    for (std::uint64_t at = first; !differs && rest.count > 0 && reach(at) > at;) {
      for (shm::Run stored = read(at, at + rest.count); !differs && stored.count > 0; ++at) {
        if (take_entries(stored, 1).bytes != take_entries(rest, 1).bytes) differs = at;
      }
    }
  }
  pieces_ = std::move(pieces);
  if (differs)
    faults_.push_back(cat("the segment is damaged: its entry ", *differs, " differs from the journal's"));
}

std::vector<std::uint64_t> Snapshot::bases() const {
  std::vector<std::uint64_t> bases{0};
  for (const auto& checkpoint : checkpoints_) {
    if (checkpoint.first > 0) bases.push_back(checkpoint.first);
  }
  return bases;
}

std::unique_ptr<StreamReader> Snapshot::open_checkpoint(std::uint64_t position) {
  const auto found = checkpoints_.find(position);
  return found != checkpoints_.end() ? history().open_checkpoint(found->second) : nullptr;
}

std::uint64_t Snapshot::reach(std::uint64_t from) const {
  for (;;) {
    const auto after = journals_.upper_bound(from);
    if (after != journals_.begin() && std::prev(after)->second > from) {
      from = std::prev(after)->second;
    } else if (!pieces_.empty() && pieces_.begin()->first <= from && from < copied_to_) {
      from = copied_to_;
    } else {
      return from;
    }
  }
}

std::uint64_t Snapshot::next_start(std::uint64_t from) const {
  std::uint64_t next = std::min(end_, next_checkpoint(from));
  if (const auto at = journals_.upper_bound(from); at != journals_.end()) next = std::min(next, at->first);
  if (!pieces_.empty() && pieces_.begin()->first > from) next = std::min(next, pieces_.begin()->first);
  return next;
}

shm::Run Snapshot::read(std::uint64_t from, std::uint64_t to) {
  const auto after = journals_.upper_bound(from);
  if (after != journals_.begin() && std::prev(after)->second > from) {
    if (const auto run =
            shm::follow(pool(), reader_.read(from, std::min(to, std::prev(after)->second)), pooled_))
      return *run;
    throw Error(Errc::gap, cat("entry ", from, " went from the journal while it was being read; try again"));
  }
  const auto& [first, piece] = *std::prev(pieces_.upper_bound(from));
  shm::Run run{piece.bytes, piece.count};
  take_entries(run, from - first);
  return take_entries(run, to - from);
}

}  // namespace unilog::daemon
