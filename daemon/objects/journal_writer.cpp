#include "daemon/objects/journal_writer.hpp"

#include "libclient/core/storage/packing.hpp"

namespace unilog::daemon {
namespace {

// A reader finds an entry by stepping through the block headers of one file, and reads a whole block.
constexpr std::size_t kBlockBytes = 128 * 1024;
constexpr std::uint64_t kFileBytes = 16 << 20;
constexpr std::uint64_t kSyncedFileBytes = 64 << 20;  // the disk stands idle while a new one is made
constexpr std::uint32_t kGroupsPerFile = 16 * 1024;

constexpr std::size_t kPadding = 128 * 1024;
constexpr std::size_t kLargeGroup = 384 * 1024;
const std::string kNewFile = "journal.new";

}  // namespace

shm::Run take_piece(shm::Run& run) {
  if (run.bytes.size() <= kLongestPieceBytes) return std::exchange(run, {});
  std::uint64_t count = 0;
  for (std::size_t size = 0;
       (size += shm::EntryHeader::at(run.bytes.data() + size).padded_size()) <= kLongestPieceBytes;)
    ++count;
  if (count == 0) malformed("an entry is larger than any log takes");
  return take_entries(run, count);
}

JournalWriter::JournalWriter(History history, Durability durability, const JournalEnd& end)
    : history_(history),
      durability_(durability),
      filling_first_(end.position),
      added_(end.position),
      committed_(end.position) {
  if (end.file) file_ = history.files.open(journal_name(*end.file), Directory::Open::write);
  if (file_) {
    file_first_ = *end.file;
    offset_ = end.offset;
    file_->truncate(offset_);
    vouched_ = end.offset - end.last_commit <= sizeof(BlockHeader);
  }
  if (durability == Durability::memory) return;
  if (file_) {
    std::string group(end.offset - end.last_commit, '\0');
    group.resize(file_->read(end.last_commit, group.data(), group.size()));
    file_->write(end.last_commit, group);
    file_->sync();
    // Pages whose sync had failed may have left the cache since recovery read them.
    Writer buffer;
    for (std::uint64_t at = end.last_commit; at < end.offset;) {
      const auto header = peek_block(*file_, at);
      if (!header || !read_block(*file_, at, *header, history.object_id, buffer)) {
        throw Error(Errc::system, history.files.path(journal_name(file_first_)) + " changed during recovery");
      }
      at += sizeof(BlockHeader) + header->size;
    }
  }
  history.files.sync();
}

void JournalWriter::open_block() {
  block_ = filling_.size();
  block_first_ = added_;
  filling_.extend(sizeof(BlockHeader));
  overhead_ += sizeof(BlockHeader);
}

void JournalWriter::close_block() {
  if (!block_) return;
  const auto size = static_cast<std::uint32_t>(filling_.size() - *block_ - sizeof(BlockHeader));
  const auto count = static_cast<std::uint32_t>(added_ - block_first_);
  seal_block(filling_.data() + *block_, {0, block_first_, filling_first_, size, count}, history_.object_id);
  block_.reset();
}

void JournalWriter::add(shm::Run run) {
  static_assert(kBlockBytes + kLongestPieceBytes <= kMaxBlockBytes, "a reader would refuse the block");
  if (shm::is_stub(run)) {
    referred_ += shm::reference_in(run.bytes.data()).size;
    refers_ = true;
  }
  while (run.count > 0) {
    const shm::Run piece = take_piece(run);
    if (!block_) open_block();
    pack_entries(piece, filling_);
    added_ += piece.count;
    if (filling_.size() - *block_ >= kBlockBytes) close_block();
  }
}

void JournalWriter::start_file() {
  const bool syncs = durability_ != Durability::memory;
  if (const auto old = std::move(file_); old && padded_to_ > offset_) old->truncate(offset_);
  const auto fresh = history_.files.open(kNewFile, Directory::Open::create);
  write_file_header(*fresh, kJournalFile.in_version(refers_ ? 2 : 1), history_.object_id, committed_);
  if (syncs) fresh->sync();
  history_.files.rename(kNewFile, journal_name(committed_));
  if (syncs) history_.files.sync();
  file_ = history_.files.open(journal_name(committed_), Directory::Open::write);
  if (!file_) throw Error(Errc::system, history_.files.path(journal_name(committed_)) + " has vanished");
  file_first_ = committed_;
  offset_ = sizeof(FileHeader);
  padded_to_ = 0;
  groups_in_file_ = 0;
  file_refers_ = refers_;
}

// A sync that makes the file longer must also commit the file system's own journal. Small groups avoid that
// by writing over zeros. In memory the cost is in getting pages, which large groups do in advance.
void JournalWriter::pad() {
  if (durability_ == Durability::memory && flying_size_ >= kLargeGroup &&
      offset_ + flying_size_ <= kFileBytes) {
    file_->expect(offset_, flying_size_);
    padded_to_ = file_->size();
  }
  if (durability_ != Durability::sync || flying_size_ > kPadding / 8 || offset_ + flying_size_ <= padded_to_)
    return;
  std::memset(flying_.extend(kPadding), 0, kPadding);
}

void JournalWriter::start() {
  if (writing_) return;
  if (unfinished()) {
    flying_.truncate(flying_size_);  // the padding may be what did not fit
  } else {
    if (filling_.size() == 0) return;
    cut_if_due();
    const bool long_enough = offset_ >= (durability_ == Durability::memory ? kFileBytes : kSyncedFileBytes) ||
                             groups_in_file_ >= kGroupsPerFile;
    if (!file_ || refers_ != file_refers_ || (long_enough && file_first_ != committed_)) start_file();
    close_block();
    std::swap(filling_, flying_);
    filling_first_ = added_;
    referred_ = 0;
    flying_size_ = flying_.size();
    pad();
  }
  if (durability_ == Durability::sync && filling_first_ - committed_ == 1) {
    // Its one writer waits, and so would the keeper. Handing it to a kernel worker adds two wake-ups.
    file_->write(offset_, flying_.bytes());
    file_->sync();
  } else {
    file_->start_commit(offset_, flying_.bytes(), durability_ != Durability::memory);
  }
  writing_ = true;
}

void JournalWriter::finish(bool wait) {
  if (!writing_) return;
  writing_ = false;
  if (!file_->committed(wait)) {
    writing_ = true;
    return;
  }
  padded_to_ = std::max(padded_to_, offset_ + flying_.size());
  offset_ += flying_size_;
  ++groups_in_file_;
  vouched_ = committed_ == filling_first_;
  committed_ = filling_first_;
  flying_.truncate();
}

void JournalWriter::flush() {
  while (unfinished() || filling_.size() > 0) {
    start();
    finish(true);
  }
}

void JournalWriter::cut_if_due() {
  if (cut_at_ != committed_ || unfinished()) return;
  if (!file_ || file_first_ != committed_) start_file();
  cut_at_.reset();
}

void JournalWriter::vouch() {
  flush();
  if (vouched_) return;
  open_block();
  flush();
}

void JournalWriter::close() {
  vouch();
  if (file_) file_->truncate(offset_);
}

}  // namespace unilog::daemon
