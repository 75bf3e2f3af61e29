// A directory in memory that behaves as a disk may. Of what was not synced, a power cut keeps any parts of
// any writes, and any of the changes to the directory. A failed sync does the same, and then counts all as
// clean.
#pragma once

#include <functional>
#include <map>
#include <random>
#include <unilog/error.hpp>

#include "libclient/core/os/files.hpp"

namespace unilog::test {

class Disk : public detail::Directory {
 public:
  using Files = std::map<std::string, std::string>;

  explicit Disk(const Files& files = {}, std::uint64_t seed = 0) : random_(seed) {
    for (const auto& [name, bytes] : files) names_[name] = std::make_shared<Inode>(Inode{bytes, bytes, {}});
    stored_names_ = names_;
  }

  // Runs before and after each change. Before, it may throw.
  std::function<void(bool before)> on_step = [](bool /*before*/) {};
  unsigned failures_in_100 = 0;
  // Bugs to plant.
  bool ignores_file_sync = false;
  bool ignores_directory_sync = false;
  bool hides_failed_sync = false;

  Files contents() const {
    Files files;
    for (const auto& [name, inode] : names_) files[name] = inode->cached;
    return files;
  }

  // What has been synced under a name that has been synced too.
  std::string_view synced(const std::string& name) const {
    return stored_names_.contains(name) ? stored_names_.at(name)->stored : std::string_view{};
  }

  // One of the things that a power cut could leave now.
  Files after_power_cut() {
    Names names = stored_names_;
    for (const auto& change : name_changes_) {
      if (one_in(2)) change(names);
    }
    Files files;
    for (const auto& [name, inode] : names) store_some(inode->changes, files[name] = inode->stored);
    return files;
  }

  std::unique_ptr<detail::File> open(const std::string& name, Open how) override {
    if (how == Open::create) {
      change_names([name, inode = std::make_shared<Inode>()](Names& names) { names[name] = inode; });
    }
    return names_.contains(name) ? std::make_unique<Handle>(*this, names_.at(name)) : nullptr;
  }
  std::vector<std::string> list() override {
    std::vector<std::string> names;
    names.reserve(names_.size());
    for (const auto& entry : names_) names.push_back(entry.first);
    return names;
  }
  void rename(const std::string& from, const std::string& to) override {
    change_names([from, to, inode = existing(from)](Names& names) {
      names.erase(from);
      names[to] = inode;
    });
  }
  void link(const std::string& from, const std::string& to) override {
    if (!names_.contains(to)) change_names([to, inode = existing(from)](Names& names) { names[to] = inode; });
  }
  void remove(const std::string& name) override {
    change_names([name](Names& names) { names.erase(name); });
  }
  void sync() override {
    if (step_fails()) fail();
    if (ignores_directory_sync) return;
    stored_names_ = names_;
    name_changes_.clear();
    on_step(false);
  }
  std::string path(const std::string& name) const override { return "disk/" + name; }

 private:
  struct Change {
    std::uint64_t offset;
    std::string bytes;  // if there are none, the file is cut at the offset
  };
  struct Inode {
    std::string cached;
    std::string stored;
    std::vector<Change> changes;
  };
  using Names = std::map<std::string, std::shared_ptr<Inode>>;

  class Handle : public detail::File {
   public:
    Handle(Disk& disk, std::shared_ptr<Inode> inode) : disk_(disk), inode_(std::move(inode)) {}

    std::uint64_t size() override { return inode_->cached.size(); }
    std::size_t read(std::uint64_t offset, char* to, std::size_t wanted) override {
      return offset < size() ? inode_->cached.copy(to, wanted, offset) : 0;
    }
    void write(std::uint64_t offset, std::string_view bytes) override {
      const bool cut_short = disk_.step_fails();
      if (cut_short) bytes = bytes.substr(0, disk_.random_() % (bytes.size() + 1));
      if (!bytes.empty()) change({offset, std::string(bytes)});
      if (cut_short) fail();
    }
    void truncate(std::uint64_t size) override {
      if (disk_.step_fails()) fail();
      change({size, ""});
    }
    void sync() override {
      const bool fails = disk_.step_fails();
      if (disk_.ignores_file_sync) return;
      if (fails) disk_.store_some(inode_->changes, inode_->stored);
      for (const Change& change : std::exchange(inode_->changes, {})) {
        if (!fails) apply(change.offset, change.bytes, inode_->stored);
      }
      if (fails && disk_.one_in(2)) inode_->cached = inode_->stored;  // clean pages may be evicted
      if (fails && !disk_.hides_failed_sync) fail();
      disk_.on_step(false);
    }

   private:
    void change(Change change) {
      apply(change.offset, change.bytes, inode_->cached);
      inode_->changes.push_back(std::move(change));
      disk_.on_step(false);
    }

    Disk& disk_;
    std::shared_ptr<Inode> inode_;
  };

  static void apply(std::uint64_t offset, std::string_view bytes, std::string& file) {
    if (bytes.empty() || file.size() < offset + bytes.size()) file.resize(offset + bytes.size());
    file.replace(offset, bytes.size(), bytes);
  }

  // Pieces of every scale, so that a tear falls within a small group as often as within its padding.
  void store_some(const std::vector<Change>& changes, std::string& file) {
    for (const Change& change : changes) {
      if (one_in(4)) continue;
      if (change.bytes.empty() || one_in(3)) {
        apply(change.offset, change.bytes, file);
        continue;
      }
      for (std::size_t at = 0, size = 0; at < change.bytes.size(); at += size) {
        size = 1 + random_() % (64 + 4 * at);
        if (!one_in(4)) apply(change.offset + at, std::string_view(change.bytes).substr(at, size), file);
      }
    }
  }

  std::shared_ptr<Inode> existing(const std::string& name) const {
    if (!names_.contains(name)) throw Error(Errc::system, "there is no file " + name);
    return names_.at(name);
  }

  void change_names(std::function<void(Names&)> change) {
    if (step_fails()) fail();
    change(names_);
    name_changes_.push_back(std::move(change));
    on_step(false);
  }

  bool one_in(unsigned count) { return random_() % count == 0; }
  bool step_fails() {
    on_step(true);
    return random_() % 100 < failures_in_100;
  }
  [[noreturn]] static void fail() { throw Error(Errc::system, "the disk failed"); }

  std::mt19937_64 random_;
  Names names_;
  Names stored_names_;
  std::vector<std::function<void(Names&)>> name_changes_;
};

}  // namespace unilog::test
