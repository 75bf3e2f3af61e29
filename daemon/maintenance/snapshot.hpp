// All that is stored of an object at one moment, with every checksum checked. It needs no code of the type
// and takes no lock: the files stay open and the segment's entries are copied, so a keeper may go on
// meanwhile. If a shared table serves as a checkpoint, one version of it stays pinned, and so do the
// payloads of a queue or a work queue.
#pragma once

#include <map>

#include "daemon/base/progress.hpp"
#include "libclient/core/attach/attachment.hpp"
#include "libclient/core/storage/journal.hpp"

namespace unilog::daemon {

// The message of the damage that `work` meets. A sector that cannot be read is damage too.
std::optional<std::string> damage_in(const std::function<void()>& work);

class Snapshot : private Directory {
 public:
  Snapshot(const InstanceDirectory& instance, std::string name, Progress& progress);

  const std::string& name() const { return name_; }
  const Manifest& manifest() const { return manifest_; }
  // Empty if the segment is gone or cannot be made sense of.
  const std::string& segment() const { return segment_; }
  Time clock() const { return clock_; }
  Progress& progress() { return progress_; }
  // Each names its place.
  const std::vector<std::string>& faults() const { return faults_; }

  // The number of entries that are known to have been made.
  std::uint64_t end() const { return end_; }
  // How many of them the segment knew to be in the journal.
  std::uint64_t durable() const { return durable_; }
  // Whether a fault may hide later ones.
  bool end_in_doubt() const { return end_in_doubt_; }
  // Then the whole state is in its memory, whatever has become of the files.
  bool keeper_runs() const { return keeper_runs_; }
  // The positions at which a replay can start: 0, and each sound checkpoint's.
  std::vector<std::uint64_t> bases() const;
  // Null if there is no sound one there.
  std::unique_ptr<StreamReader> open_checkpoint(std::uint64_t position);
  // Its content, piece by piece, not decoded.
  void read_checkpoint(std::uint64_t position, const std::function<void(std::string_view)>& use) {
    read_blocks(checkpoints_.at(position), use);
  }
  bool has_checkpoint(std::uint64_t position) const { return checkpoints_.contains(position); }
  // The position of the first sound one after `position`, or the largest number.
  std::uint64_t next_checkpoint(std::uint64_t position) const {
    const auto next = checkpoints_.upper_bound(position);
    return next != checkpoints_.end() ? next->first : UINT64_MAX;
  }
  std::string checkpoint_path(std::uint64_t position) const { return path(checkpoints_.at(position)); }

  // The position of the checkpoint that is the image of a shared table, if a sound one is.
  std::optional<std::uint64_t> table_position() const { return table_position_; }
  // Writes that checkpoint, without syncing it.
  void write_table(File& file);
  // Reads that checkpoint from a copy from now on. A forked child needs this, as it has no mapping of the
  // table.
  void copy_table();

  // The first position from `from` on whose entry cannot be read.
  std::uint64_t reach(std::uint64_t from) const;
  // The first position after `from` that has a checkpoint or that starts a stretch of entries, or `end()`.
  std::uint64_t next_start(std::uint64_t from) const;
  // At least one of the entries from `from` up to `to`, which is within reach; valid until the next call.
  shm::Run read(std::uint64_t from, std::uint64_t to);

  // Payloads are read from where they are now. The pool is null if there is none.
  shm::Pool* pool() { return pool_ ? &pool_->pool() : nullptr; }
  Directory& live_files() { return directory_; }
  // False if this user may not keep clients from freeing them.
  bool payloads_stay() const { return payloads_stay_; }
  // Pinned payloads take room that producers may be waiting for.
  void unpin_payloads();

  // Takes in what has been appended to a log that is now closed.
  void follow(const shm::Log& log);

 private:
  struct Piece {
    std::string bytes;
    std::uint32_t count;
  };

  std::unique_ptr<File> open(const std::string& name, Open how) override;
  std::vector<std::string> list() override;
  void rename(const std::string& /*from*/, const std::string& /*to*/) override { refuse(); }
  void link(const std::string& /*from*/, const std::string& /*to*/) override { refuse(); }
  void remove(const std::string& /*name*/) override { refuse(); }
  void sync() override { refuse(); }
  std::string path(const std::string& name) const override { return directory_.path(name); }
  [[noreturn]] static void refuse() { throw std::logic_error("a snapshot cannot be written"); }

  History history() { return {*this, manifest_.id}; }
  void open_pool(const std::string& segment);
  void attach(const InstanceDirectory& instance, std::optional<Attachment>& attachment);
  void copy_log(const shm::Log& log, std::uint64_t from);
  void pin_pool(const std::optional<Attachment>& attachment);
  void pin_payloads();
  bool pin_files();
  bool pin_table();
  std::optional<std::uint64_t> checkpoint_position(std::unique_ptr<File> file);
  void read_blocks(const std::string& name, const std::function<void(std::string_view)>& use);
  void check_checkpoints();
  void check_journals();
  void compare_copies();
  void fall_back_on_table(const InstanceDirectory& instance);

  std::string name_;
  Manifest manifest_;
  Progress& progress_;
  WatchedDirectory directory_;
  std::string segment_;
  Time clock_;
  std::vector<std::string> faults_;
  bool end_in_doubt_ = false;
  bool keeper_runs_ = false;
  std::uint64_t end_ = 0;
  std::uint64_t durable_ = 0;
  std::uint64_t newest_ = 0;  // the position of the checkpoint from which a keeper would recover

  std::map<std::string, std::shared_ptr<File>> files_;
  std::string only_;  // if set, the one file that is listed
  std::map<std::uint64_t, std::string> checkpoints_;
  std::optional<std::uint64_t> table_position_;
  std::map<std::uint64_t, std::uint64_t> journals_;  // from the first position to the end of the sound part
  std::map<std::uint64_t, Piece> pieces_;            // of the segment, with no gap
  std::uint64_t copied_to_ = 0;
  JournalReader reader_;

  std::optional<PoolFile> pool_;
  Fd pool_pin_;
  bool payloads_stay_ = true;
  std::uint64_t pinned_to_ = UINT64_MAX;  // the journal is left out from the first stub after this
  std::string pooled_;
};

}  // namespace unilog::daemon
