// Says how far long work has come: nothing for the first second, and then a line a second.
#pragma once

#include <chrono>
#include <functional>

#include "libclient/core/os/posix_files.hpp"
#include "libclient/core/os/text.hpp"

namespace unilog::daemon {

using namespace unilog::detail;

class Progress {
 public:
  explicit Progress(std::function<void(const std::string&)> show) : show_(std::move(show)) {}

  template <class... Parts>
  void at(const Parts&... parts) {
    if (due()) show_(cat(parts...));
  }

  // For a step that cannot say how far it is: a thread shows `what` and the time, until `work` returns. So
  // `work` must neither fork nor call `at`.
  void during(const std::string& what, const std::function<void()>& work);

 private:
  bool due() {
    if (!quiet_.passed()) return false;
    quiet_ = Deadline(std::chrono::seconds{1});
    return true;
  }

  std::function<void(const std::string&)> show_;
  Deadline quiet_{std::chrono::seconds{1}};
};

// Reading its files counts as progress.
class WatchedDirectory : public PosixDirectory {
 public:
  WatchedDirectory(std::string path, Progress& progress)
      : PosixDirectory(std::move(path)), progress_(progress) {}

  std::unique_ptr<File> open(const std::string& name, Open how) override {
    Fd fd = open_fd(name, how);
    return fd ? std::make_unique<Watched>(std::move(fd), path(name), name, progress_) : nullptr;
  }

 private:
  class Watched : public PosixFile {
   public:
    Watched(Fd fd, std::string path, std::string name, Progress& progress)
        : PosixFile(std::move(fd), std::move(path)),
          name_(std::move(name)),
          size_(PosixFile::size()),
          progress_(progress) {}

    std::size_t read(std::uint64_t offset, char* to, std::size_t size) override {
      progress_.at("reading ", name_, ", ", 100 * offset / std::max(size_, offset + 1), "%");
      return PosixFile::read(offset, to, size);
    }

   private:
    std::string name_;
    std::uint64_t size_;
    Progress& progress_;
  };

  Progress& progress_;
};

}  // namespace unilog::daemon
