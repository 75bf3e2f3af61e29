#include "daemon/table/pool_home.hpp"

#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

#include "daemon/objects/shared_parts.hpp"
#include "daemon/table/shared_files.hpp"

namespace unilog::daemon {

void PoolHome::use_segment(Attachment& attachment) {
  if (std::exchange(attachment_, &attachment) != nullptr) return;
  file_ = open_own(attachment.segment_name() + kPoolSuffix, shm::kFirstExtentOffset);
  named_ = static_cast<bool>(file_);
}

bool PoolHome::uprooted() const {
  return named_ ? is_unlinked(file_)
                : attachment_ != nullptr && attachment_->object().log.header().pool.load() != 0;
}

char* PoolHome::map(std::uint64_t size) {
  if (!named_ && !std::exchange(making_, false)) return nullptr;
  return mapping_ ? mapping_->grow(size) : mapping_.emplace(file_.get(), size, true).data();
}

// To go beyond the limit on the size of files would end the process.
bool PoolHome::resize(std::uint64_t size) {
  if (rlimit limit{}; getrlimit(RLIMIT_FSIZE, &limit) == 0 && size > limit.rlim_cur) return false;
  if (!named_) {
    mapping_.reset();
    file_ = new_shared_file(group_, manifest_.mode);
  }
  const bool resized = file_ && ftruncate(file_.get(), static_cast<off_t>(size)) == 0;
  making_ = resized && !named_;
  return resized;
}

bool PoolHome::show() {
  return named_ = named_ || give_name(file_, attachment_->segment_name() + kPoolSuffix);
}

// It leaves enough for the log and the table, which say so when memory runs out.
std::uint64_t PoolHome::room() {
  const std::uint64_t free = free_shared_memory();
  return free > manifest_.log_size ? (free - manifest_.log_size) / 2 : 0;
}

std::uint64_t PoolHome::bytes() const {
  struct stat status {};
  return named_ && fstat(file_.get(), &status) == 0 ? static_cast<std::uint64_t>(status.st_blocks) * 512 : 0;
}

bool PoolHome::pinned() const { return named_ && !marks_on(file_).empty(); }

std::uint64_t PoolHome::pinned_to() {
  const std::vector<std::uint64_t> marks = marks_on(file_);
  return marks.empty() ? 0 : marks.back();
}

}  // namespace unilog::daemon
