// Writes a checkpoint a slice at a time, between the keeper's other work.
//
// A forked snapshot costs the keeper a page fault for nearly every entry until it has touched the whole state
// again, and writers then outrun it. A type that can save a record just before it changes costs one copy.
#pragma once

#include "libclient/core/storage/history.hpp"

namespace unilog::daemon {

using namespace unilog::detail;

class SlicedSave {
 public:
  SlicedSave(History history, bool syncs) : history_(history), syncs_(syncs) {}
  SlicedSave(const SlicedSave&) = delete;
  SlicedSave& operator=(const SlicedSave&) = delete;
  ~SlicedSave() { stop(); }

  // The checkpoint has the replica's present state, whatever is applied to it from now on.
  void start(const std::string& name, Replica& replica);
  void stop();
  bool writing() const { return flying_.size() > 0; }
  bool running() const { return replica_ != nullptr; }

  // Saves about `bytes` more, unless the disk is behind. True once the whole file is
  // written, and synced if asked.
  bool advance(std::size_t bytes);

  // Whether `advance` has something to do that does not depend on the disk.
  bool ready() const { return running() && !encoded_ && filling_.size() < kPieceBytes; }

 private:
  // Each piece is synced, so that a sync of the journal never finds much of the checkpoint in its way.
  static constexpr std::size_t kPieceBytes = 4 << 20;

  void write();

  History history_;
  bool syncs_;
  Replica* replica_ = nullptr;
  StreamEncoder encoder_{history_.object_id};
  Writer slice_;
  bool encoded_ = false;
  Writer filling_;  // the buffers are kept, since new ones would be faulted in again
  Writer flying_;
  std::uint64_t offset_ = 0;
  std::unique_ptr<File> file_;  // after `flying_`, which it may be reading until it is destroyed
};

}  // namespace unilog::daemon
