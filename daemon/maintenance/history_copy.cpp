#include "daemon/maintenance/history_copy.hpp"

#include "libclient/core/storage/payload_file.hpp"

namespace unilog::daemon {

bool is_whole(const Snapshot& snapshot) {
  return !snapshot.end_in_doubt() && snapshot.reach(snapshot.bases().back()) >= snapshot.end();
}

void copy_history(Snapshot& snapshot, HistorySink& sink, Progress& progress) {
  for (std::uint64_t position = 0;;) {
    if (snapshot.has_checkpoint(position)) {
      sink.checkpoint(position, is_extended(*snapshot.open_checkpoint(position)),
                      [&](const auto& use) { snapshot.read_checkpoint(position, use); });
    }
    if (position == snapshot.end()) return;
    const std::uint64_t next = snapshot.next_start(position);
    for (const std::uint64_t to = std::min(next, snapshot.reach(position)); position < to;) {
      progress.at("writing entry ", position, " of ", snapshot.end());
      const shm::Run run = snapshot.read(position, to);
      sink.entries(position, run);
      position += run.count;
    }
    position = next;
  }
}

void HistoryBuilder::checkpoint(std::uint64_t position, bool extended, const Pieces& pieces) {
  move_to(position);
  close_journal();  // a file starts at each checkpoint, as it does under a keeper
  if (!derivable_) since_ = position;
  derivable_ = true;
  reached_ |= position == count_;
  std::unique_ptr<File> file;
  std::optional<StreamWriter> stream;
  if (history_ && position <= count_) {
    file = history_->files.open(checkpoint_name(position), Directory::Open::create);
    stream.emplace(*file, extended ? kExtendedCheckpointFile : kCheckpointFile, history_->object_id,
                   position);
    newest_ = position;
  }
  pieces([&](std::string_view piece) {
    if (stream) stream->out().raw(piece);
  });
  if (!stream) return;
  stream->finish();
  file->sync();
}

void HistoryBuilder::entries(std::uint64_t first, shm::Run run) {
  move_to(first);
  if (run.count > UINT64_MAX - first) malformed("a position is impossible");
  position_ += run.count;
  if (first >= count_) return;
  reached_ |= derivable_ && position_ >= count_;
  if (!journal_) journal_.emplace(*history_, durability_, JournalEnd{.position = first});
  journal_->add(take_entries(run, count_ - first));
  if (journal_->buffered_bytes() >= kMaxBlockBytes) journal_->flush();
}

void HistoryBuilder::payload(PayloadRef payload, const Pieces& pieces) {
  const Pieces counted = [&](const UsePiece& use) {
    std::uint64_t size = 0;
    pieces([&](std::string_view piece) {
      size += piece.size();
      use(piece);
    });
    if (size != payload.size) malformed("a payload has the wrong size");
  };
  if (history_) return write_payload(history_->files, payload, counted, true);
  counted([](std::string_view /*piece*/) {});
}

void HistoryBuilder::finish(std::uint64_t end) {
  if (position_ != end || !derivable_) malformed("it does not lead to its last position");
  if (!reached_ && count_ != 0) {
    throw Error(Errc::gap,
                cat("the backup cannot give position ", count_, "; choose one from ", since_, " to ", end));
  }
  if (!history_) return;
  close_journal();
  if (newest_) history_->files.rename(checkpoint_name(*newest_), kNewestCheckpoint);
  history_->files.sync();
}

void HistoryBuilder::move_to(std::uint64_t position) {
  if (position < position_) malformed("its positions go back");
  if (position == position_) return;
  close_journal();
  position_ = position;
  derivable_ = false;
}

void HistoryBuilder::close_journal() {
  if (journal_) journal_->close();
  journal_.reset();
}

}  // namespace unilog::daemon
