// Writes checkpoints while the keeper goes on, and removes the history that they cover and that is not
// retained.
#pragma once

#include <functional>

#include "daemon/keeper/sliced_save.hpp"

namespace unilog::daemon {

using namespace unilog::detail;

// Runs one task at a time on a snapshot of this process's memory.
class Background {
 public:
  virtual ~Background() = default;
  virtual void start(const std::function<void()>& task) = 0;
  // Whether the task has ended. Throws if it failed.
  virtual bool finished() = 0;
  virtual void cancel() = 0;
};

class Checkpointer {
 public:
  // Removes what an unfinished checkpoint left.
  Checkpointer(History history, bool syncs, std::uint64_t retain, Background& background);

  std::uint64_t position() const { return position_; }  // of the newest
  std::uint64_t bytes() const { return bytes_; }
  std::optional<std::uint64_t> running() const { return running_; }  // its position

  // In slices if the type can do that. Otherwise at once if `in_foreground`, or else in the background.
  void start(Replica& replica, bool in_foreground);
  // One that only stands for the shared table, which holds at least so many entries.
  void start(const StandIn& stand_in);
  // Whether the newest is such a one, or the running one.
  bool stands_in() const { return stands_in_ || (running_ && running_stands_in_); }
  // Saves a slice of about `bytes`. True if the running checkpoint has just become the newest. If it failed,
  // this throws and the old one stands.
  bool poll(std::size_t bytes);
  bool writing() const { return slices_.writing(); }
  bool slice_due() const { return slices_.ready(); }
  void cancel();

  // A whole checkpoint, in the foreground.
  void write_now(const Replica& replica);

  // Of the files that recovery does not need, keeps the newest: the fewest journals that hold `retain` bytes,
  // and at most as many bytes of checkpoints.
  void trim(std::uint64_t retain);
  // No journal has an earlier entry.
  std::uint64_t oldest_entry() const { return oldest_entry_; }
  // What the journal's stubs from a position on refer to, which counts as retained too.
  std::function<std::uint64_t(std::uint64_t)> pooled_from = [](std::uint64_t /*position*/) { return 0; };

 private:
  void write(const std::string& name, const Replica& replica) const;
  void publish(std::uint64_t position);
  std::uint64_t size_of(const std::string& name) const;

  History history_;
  bool syncs_;
  std::uint64_t retain_;
  Background& background_;
  std::uint64_t position_ = 0;
  std::uint64_t bytes_ = 0;
  std::uint64_t oldest_entry_ = 0;
  std::optional<std::uint64_t> running_;
  bool in_background_ = false;
  bool stands_in_ = false;
  bool running_stands_in_ = false;
  SlicedSave slices_{history_, syncs_};
  std::string draft_;  // this keeper's own, since the last one's child may not be quite dead
};

}  // namespace unilog::daemon
