// The file seam on plain system calls.
#pragma once

#include "libclient/core/os/files.hpp"
#include "libclient/core/os/system.hpp"

namespace unilog::detail {

class PosixFile : public File {
 public:
  PosixFile(Fd fd, std::string path) : fd_(std::move(fd)), path_(std::move(path)) {}

  std::uint64_t size() override;
  std::size_t read(std::uint64_t offset, char* to, std::size_t size) override;
  void write(std::uint64_t offset, std::string_view bytes) override;
  void truncate(std::uint64_t size) override;
  void sync() override;

  int fd() const { return fd_.get(); }

 protected:
  [[noreturn]] void fail(const char* action, int error = errno) const;

 private:
  Fd fd_;
  std::string path_;
};

// It holds no descriptor between calls.
class PosixDirectory : public Directory {
 public:
  // New files get `mode`, whatever the umask.
  explicit PosixDirectory(std::string path, mode_t mode = 0600) : path_(std::move(path)), mode_(mode) {}

  std::unique_ptr<File> open(const std::string& name, Open how) override;
  // Empty if the directory is missing.
  std::vector<std::string> list() override;
  void rename(const std::string& from, const std::string& to) override;
  void link(const std::string& from, const std::string& to) override;
  void remove(const std::string& name) override;
  void sync() override;
  std::unique_ptr<shm::TableMemory> open_table(const std::string& name) override;
  std::string path(const std::string& name) const override { return path_ + "/" + name; }

  Fd open_fd(const std::string& name, Open how);

 private:
  std::string path_;
  mode_t mode_;
};

}  // namespace unilog::detail
