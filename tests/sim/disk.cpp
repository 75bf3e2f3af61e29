#include "tests/sim/disk.hpp"

#include "libclient/src/blocks.hpp"

namespace unilog::sim {

class Disk::OpenFile final : public detail::File {
 public:
  OpenFile(Disk& disk, std::shared_ptr<Inode> inode) : disk_(disk), inode_(std::move(inode)) {}

  std::uint64_t size() override {
    disk_.scheduler_.step();
    return inode_->bytes.size();
  }

  std::size_t read(std::uint64_t offset, char* to, std::size_t size) override {
    disk_.scheduler_.step();
    return offset < inode_->bytes.size() ? inode_->bytes.copy(to, size, offset) : 0;
  }

  void write(std::uint64_t offset, std::string_view bytes) override {
    // Near the start, since the rest of a long write is padding.
    const std::size_t cut = disk_.random_.below(std::min<std::size_t>(bytes.size(), 128));
    write_whole(offset, bytes.substr(0, cut));
    write_whole(offset + cut, bytes.substr(cut));
  }

  void truncate(std::uint64_t size) override {
    disk_.change([inode = inode_, size] { inode->bytes.resize(size); });
  }

  void sync() override {
    disk_.change([&disk = disk_, inode = inode_] {
      if (inode->synced_as_journal) disk.count_entries(*inode);
    });
  }

  // As with io_uring, a commit happens some time after it is started, and maybe never if its process dies.
  void start_commit(std::uint64_t offset, std::string_view bytes, bool then_sync) override {
    commit_ = [=, this] { File::start_commit(offset, bytes, then_sync); };
  }

  bool committed(bool wait) override {
    if (commit_ && (wait || !disk_.random_.one_in(3))) std::exchange(commit_, nullptr)();
    return !commit_;
  }

 private:
  void write_whole(std::uint64_t offset, std::string_view bytes) {
    disk_.change([inode = inode_, offset, copy = std::string(bytes)] {
      if (inode->bytes.size() < offset) inode->bytes.resize(offset);
      inode->bytes.replace(offset, copy.size(), copy);
    });
  }

  Disk& disk_;
  std::shared_ptr<Inode> inode_;
  std::function<void()> commit_;
};

void Disk::change(std::function<void()> make) {
  if (recorded_) return recorded_->push_back(std::move(make));
  scheduler_.step();
  make();
}

Disk::Changes Disk::record(const std::function<void()>& task) {
  const Scheduler::Quiet quiet(scheduler_);
  recorded_.emplace();
  task();
  return *std::exchange(recorded_, std::nullopt);
}

std::shared_ptr<Disk::Inode> Disk::existing(const std::string& name) const {
  const auto found = names_.find(name);
  if (found == names_.end()) throw Error(Errc::system, "there is no file " + name);
  return found->second;
}

void Disk::count_entries(const Inode& journal) {
  detail::BlockHeader block{};
  for (std::size_t at = sizeof(detail::FileHeader); at + sizeof block <= journal.bytes.size();) {
    std::memcpy(&block, journal.bytes.data() + at, sizeof block);
    at += sizeof block + block.size;
    if (block.checksum == 0 || at > journal.bytes.size()) return;
    synced_entries_ = std::max(synced_entries_, block.first + block.count);
  }
}

std::unique_ptr<detail::File> Disk::open(const std::string& name, Open how) {
  if (how == Open::create) {
    const auto inode = std::make_shared<Inode>();
    change([this, name, inode] { names_[name] = inode; });
    return std::make_unique<OpenFile>(*this, inode);
  }
  scheduler_.step();
  if (!names_.contains(name)) return nullptr;
  if (how == Open::read) on_read(name);
  return std::make_unique<OpenFile>(*this, existing(name));
}

std::vector<std::string> Disk::list() {
  scheduler_.step();
  std::vector<std::string> names;
  names.reserve(names_.size());
  for (const auto& [name, inode] : names_) names.push_back(name);
  return names;
}

void Disk::rename(const std::string& from, const std::string& to) {
  change([this, from, to] {
    names_[to] = existing(from);
    names_.erase(from);
  });
}

void Disk::link(const std::string& from, const std::string& to) {
  change([this, from, to] { names_.emplace(to, existing(from)); });
}

void Disk::remove(const std::string& name) {
  change([this, name] { names_.erase(name); });
}

void Disk::sync() {
  change([this] {
    for (const auto& [name, inode] : names_) inode->synced_as_journal = name.starts_with("journal-");
  });
}

}  // namespace unilog::sim
