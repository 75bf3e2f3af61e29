#include "daemon/keeper/checkpointer.hpp"

#include "libclient/core/os/system.hpp"
#include "libclient/core/os/text.hpp"

namespace unilog::daemon {
namespace {

constexpr std::string_view kDraftPrefix = "draft-";

}  // namespace

Checkpointer::Checkpointer(History history, bool syncs, std::uint64_t retain, Background& background)
    : history_(history),
      syncs_(syncs),
      retain_(retain),
      background_(background),
      draft_(cat(kDraftPrefix, hex_text(random_number()))) {
  for (const std::string& name : history.files.list()) {
    if (name.starts_with(kDraftPrefix)) history.files.remove(name);
  }
  position_ = history.checkpoint_position();
  bytes_ = size_of(kNewestCheckpoint);
  stands_in_ = history.stand_in().has_value();
  if (const auto journals = history.journals(); !journals.empty())
    oldest_entry_ = std::min(position_, journals.front());
}

std::uint64_t Checkpointer::size_of(const std::string& name) const {
  const auto file = history_.files.open(name, Directory::Open::read);
  return file ? file->size() : 0;
}

void Checkpointer::write(const std::string& name, const Replica& replica) const {
  const auto file = history_.files.open(name, Directory::Open::create);
  history_.write_checkpoint(*file, replica);
  if (syncs_) file->sync();
}

void Checkpointer::start(Replica& replica, bool in_foreground) {
  in_background_ = running_stands_in_ = false;
  try {
    if (replica.type().begin_save != nullptr) {
      slices_.start(draft_, replica);
    } else if (in_foreground) {
      write(draft_, replica);
    } else {
      background_.start([&] { write(draft_, replica); });
      in_background_ = true;
    }
  } catch (const std::exception& error) {
    slices_.stop();
    history_.files.remove(draft_);
    throw SystemError(Errc::system, error.what(), errno_of(error));
  }
  running_ = replica.position();
}

void Checkpointer::start(const StandIn& stand_in) {
  history_.write_stand_in(*history_.files.open(draft_, Directory::Open::create), stand_in);
  in_background_ = false;
  running_stands_in_ = true;
  running_ = stand_in.position;
}

bool Checkpointer::poll(std::size_t bytes) {
  if (!running_) return false;
  try {
    if ((slices_.running() && !slices_.advance(bytes)) || (in_background_ && !background_.finished()))
      return false;
    slices_.stop();
    publish(*std::exchange(running_, std::nullopt));
    return true;
  } catch (const std::exception& error) {
    slices_.stop();
    running_.reset();
    history_.files.remove(draft_);
    throw SystemError(Errc::system, error.what(), errno_of(error));
  }
}

void Checkpointer::cancel() {
  if (!running_) return;
  background_.cancel();
  slices_.stop();
  running_.reset();
  history_.files.remove(draft_);
}

void Checkpointer::write_now(const Replica& replica) {
  cancel();
  running_stands_in_ = false;
  write(draft_, replica);
  publish(replica.position());
}

void Checkpointer::publish(std::uint64_t position) {
  if (position_ < position && !stands_in_ && !running_stands_in_ && size_of(kNewestCheckpoint) > 0) {
    history_.files.link(kNewestCheckpoint, checkpoint_name(position_));
  }
  history_.files.rename(draft_, kNewestCheckpoint);
  stands_in_ = running_stands_in_;
  // Until the rename is on disk, the old checkpoint and its journal are what a power cut would leave.
  if (syncs_) history_.files.sync();
  position_ = position;
  bytes_ = size_of(kNewestCheckpoint);
  trim(retain_);
}

void Checkpointer::trim(std::uint64_t retain) {
  const std::vector<std::uint64_t> journals = history_.journals();
  auto kept = std::upper_bound(journals.begin(), journals.end(), position_);
  if (kept != journals.begin()) --kept;  // recovery starts in this one
  for (std::uint64_t bytes = 0; kept != journals.begin() && bytes < retain;) {
    bytes += pooled_from(*std::prev(kept)) - pooled_from(*kept);
    bytes += size_of(journal_name(*--kept));
  }

  // A checkpoint is of no use without the journal that follows it, so it goes before that.
  const std::vector<std::uint64_t> checkpoints = history_.older_checkpoints();
  std::uint64_t bytes = 0;
  for (auto position = checkpoints.rbegin(); position != checkpoints.rend(); ++position) {
    bytes += size_of(checkpoint_name(*position));
    if (bytes > retain || kept == journals.end() || *position < *kept) {
      history_.files.remove(checkpoint_name(*position));
    }
  }
  for (auto first = journals.begin(); first != kept; ++first) history_.files.remove(journal_name(*first));
  if (kept != journals.end()) oldest_entry_ = *kept;
}

}  // namespace unilog::daemon
