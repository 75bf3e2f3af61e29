// Appends entries to the journal in groups.
//
// Invariants:
//  1. One group is written at a time, and only after the one before is committed: written and, unless the
//     object is `memory`, synced. So a power cut can tear only the last group, and each block can say what
//     came safely before it.
//  2. A group whose write or sync failed is written again in full. After a failed sync the kernel may take
//     the pages for clean, so syncing again would prove nothing.
//  3. A new file appears whole, by a rename, and only when everything before it is committed.
#pragma once

#include <unilog/options.hpp>

#include "libclient/core/storage/journal.hpp"

namespace unilog::daemon {

using namespace unilog::detail;

// The most that is put in a block, or in a part of a backup, in one piece. Any entry fits.
inline constexpr std::size_t kLongestPieceBytes = kMaxBlockBytes / 2;

// Takes such a piece off a run.
shm::Run take_piece(shm::Run& run);

class JournalWriter {
 public:
  // Goes on from `end`. It cuts off a torn tail, and commits the last group again, since the last keeper may
  // have died before or during its sync.
  JournalWriter(History history, Durability durability, const JournalEnd& end);

  void add(shm::Run run);

  std::uint64_t committed() const { return committed_; }
  std::uint64_t buffered_entries() const { return added_ - filling_first_; }
  // An entry in the pool counts as a part of its size, since it is cheap to commit but holds its memory.
  std::size_t buffered_bytes() const { return filling_.size() + referred_ / 4; }
  bool writing() const { return writing_; }
  bool unfinished() const { return flying_.size() > 0; }  // a group is being written, or has failed

  // The bytes of headers since the last call, which with small groups outweigh the entries.
  std::uint64_t take_overhead() { return std::exchange(overhead_, 0); }

  // Starts to write the group that failed, or else what is buffered. Does nothing while a write is under way.
  void start();
  // Takes note of the write under way, if it has ended.
  void finish(bool wait);
  // Commits everything.
  void flush();

  // The entries that are added from now on go to a new file. Nothing may be buffered. The file is made with
  // the first of them, or by `cut_if_due` once all before them is committed.
  void cut_here() { cut_at_ = added_; }
  void cut_if_due();
  // Flushes, and writes an empty block, so that later damage to the last group is not taken for a torn write.
  void vouch();
  // Vouches, and takes the padding off the file.
  void close();

 private:
  void open_block();
  void close_block();
  void start_file();
  void pad();

  History history_;
  Durability durability_;

  Writer filling_;
  std::uint64_t filling_first_;
  std::uint64_t added_;
  std::optional<std::size_t> block_;  // where the open block starts in `filling_`
  std::uint64_t block_first_ = 0;
  std::uint64_t overhead_ = 0;
  std::uint64_t referred_ = 0;  // by the stubs in `filling_`
  bool refers_ = false;         // stubs have been added, so new files get version 2
  bool file_refers_ = false;

  Writer flying_;  // the group, and then any padding
  std::size_t flying_size_ = 0;
  bool writing_ = false;
  bool vouched_ = true;
  std::uint64_t committed_;

  std::unique_ptr<File> file_;  // after `flying_`, which it may be reading until it is destroyed
  std::uint64_t file_first_ = 0;
  std::uint64_t offset_ = 0;
  std::uint64_t padded_to_ = 0;
  std::uint32_t groups_in_file_ = 0;
  std::optional<std::uint64_t> cut_at_;
};

}  // namespace unilog::daemon
