#include "tests/sim/stepped_files.hpp"

#include "libclient/core/storage/blocks.hpp"

namespace unilog::sim {

// Shared with the recorded changes, which outlive the handle. The first of those opens the file.
using Opened = std::shared_ptr<std::unique_ptr<detail::File>>;

class SteppedFiles::OpenFile final : public detail::File {
 public:
  OpenFile(SteppedFiles& files, std::string name, Opened file)
      : files_(files), name_(std::move(name)), file_(std::move(file)) {}

  std::uint64_t size() override {
    files_.scheduler_.step();
    return (*file_)->size();
  }

  std::size_t read(std::uint64_t offset, char* to, std::size_t size) override {
    files_.scheduler_.step();
    return (*file_)->read(offset, to, size);
  }

  void write(std::uint64_t offset, std::string_view bytes) override {
    // Near the start, since the rest of a long write is padding.
    const std::size_t cut = files_.random_.below(std::min<std::size_t>(bytes.size(), 128));
    write_whole(offset, bytes.substr(0, cut));
    write_whole(offset + cut, bytes.substr(cut));
  }

  void truncate(std::uint64_t size) override {
    files_.change([file = file_, size] { (*file)->truncate(size); });
  }

  void sync() override {
    files_.change([&files = files_, file = file_, name = name_] {
      (*file)->sync();
      if (name.starts_with("journal-")) files.count_entries(files.disk_.synced(name));
    });
  }

  // As with io_uring, a commit happens some time after it is started, and maybe never if its process dies.
  void start_commit(std::uint64_t offset, std::string_view bytes, bool then_sync) override {
    commit_ = [=, this] { File::start_commit(offset, bytes, then_sync); };
  }

  bool committed(bool wait) override {
    if (commit_ && (wait || !files_.random_.one_in(3))) std::exchange(commit_, nullptr)();
    return !commit_;
  }

 private:
  void write_whole(std::uint64_t offset, std::string_view bytes) {
    files_.change([file = file_, offset, copy = std::string(bytes)] { (*file)->write(offset, copy); });
  }

  SteppedFiles& files_;
  std::string name_;
  Opened file_;
  std::function<void()> commit_;
};

void SteppedFiles::change(std::function<void()> make) {
  if (recorded_) return recorded_->push_back(std::move(make));
  scheduler_.step();
  make();
}

SteppedFiles::Changes SteppedFiles::record(const std::function<void()>& task) {
  const Scheduler::Quiet quiet(scheduler_);
  recorded_.emplace();
  task();
  return *std::exchange(recorded_, std::nullopt);
}

void SteppedFiles::count_entries(std::string_view journal) {
  detail::BlockHeader block{};
  for (std::size_t at = sizeof(detail::FileHeader); at + sizeof block <= journal.size();) {
    std::memcpy(&block, journal.data() + at, sizeof block);
    at += sizeof block + block.size;
    if (block.checksum == 0 || at > journal.size()) return;
    synced_entries_ = std::max(synced_entries_, block.first + block.count);
  }
}

std::unique_ptr<detail::File> SteppedFiles::open(const std::string& name, Open how) {
  const auto file = std::make_shared<Opened::element_type>();
  if (how == Open::create) {
    change([this, name, file] { *file = disk_.open(name, Open::create); });
  } else {
    scheduler_.step();
    *file = disk_.open(name, how);
    if (!*file) return nullptr;
    if (how == Open::read) on_read(name);
  }
  return std::make_unique<OpenFile>(*this, name, file);
}

std::vector<std::string> SteppedFiles::list() {
  scheduler_.step();
  return disk_.list();
}

void SteppedFiles::rename(const std::string& from, const std::string& to) {
  change([this, from, to] { disk_.rename(from, to); });
}

void SteppedFiles::link(const std::string& from, const std::string& to) {
  change([this, from, to] { disk_.link(from, to); });
}

void SteppedFiles::remove(const std::string& name) {
  change([this, name] { disk_.remove(name); });
}

void SteppedFiles::sync() {
  change([this] { disk_.sync(); });
}

}  // namespace unilog::sim
