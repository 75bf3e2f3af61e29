#include "daemon/keeper/sliced_save.hpp"

#include <utility>

namespace unilog::daemon {

void SlicedSave::start(const std::string& name, Replica& replica) {
  replica_ = &replica;
  file_ = history_.files.open(name, Directory::Open::create);
  write_file_header(*file_, kCheckpointFile, history_.object_id, replica.position());
  offset_ = sizeof(FileHeader);
  encoder_ = StreamEncoder(history_.object_id);
  encoded_ = false;
  replica.begin_save(slice_);
}

void SlicedSave::stop() {
  if (!running()) return;
  std::exchange(replica_, nullptr)->end_save();
  file_.reset();
  for (Writer* buffer : {&slice_, &filling_, &flying_}) buffer->truncate();
}

void SlicedSave::write() {
  if (flying_.size() > 0 && !file_->committed(false)) return;
  offset_ += flying_.size();
  flying_.truncate();
  if (filling_.size() == 0 || (syncs_ && ready())) return;
  std::swap(filling_, flying_);
  file_->start_commit(offset_, flying_.bytes(), syncs_);
}

bool SlicedSave::advance(std::size_t bytes) {
  constexpr std::size_t kCachedBytes = 128 << 10;
  for (std::size_t done = 0; done < bytes && ready(); done += kCachedBytes) {
    encoded_ = replica_->save_slice(slice_, std::min(bytes, kCachedBytes));
    encoder_.add(slice_.bytes(), filling_);
    slice_.truncate();
    if (encoded_) encoder_.finish(filling_);
  }
  write();
  return encoded_ && filling_.size() == 0 && flying_.size() == 0;
}

}  // namespace unilog::daemon
