// The one seam between Unilog and stored files. Tests put a disk behind it that loses what was not synced.
// Every failure throws Error.
#pragma once

#include <cstdint>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "shm_layout/table_view.hpp"

namespace unilog::detail {

class File {
 public:
  virtual ~File() = default;
  virtual std::uint64_t size() = 0;
  // Returns fewer bytes only at the end of the file.
  virtual std::size_t read(std::uint64_t offset, char* to, std::size_t size) = 0;
  virtual void write(std::uint64_t offset, std::string_view bytes) = 0;
  virtual void truncate(std::uint64_t size) = 0;
  virtual void sync() = 0;

  // Says that much is about to be written from `offset` on. A file in memory may then grow ahead, by zeros.
  virtual void expect(std::uint64_t /*offset*/, std::uint64_t /*size*/) {}

  // A write, and then a sync if asked for, that may go on in the background, one at a time. The bytes must
  // stay until `committed` has returned true, or either function has thrown.
  virtual void start_commit(std::uint64_t offset, std::string_view bytes, bool then_sync) {
    write(offset, bytes);
    if (then_sync) sync();
  }
  virtual bool committed(bool /*wait*/) { return true; }
};

class Directory {
 public:
  enum class Open { read, write, create };  // `create` makes a new, empty file in place of any of that name

  virtual ~Directory() = default;
  // Null if there is no such file.
  virtual std::unique_ptr<File> open(const std::string& name, Open how) = 0;
  virtual std::vector<std::string> list() = 0;
  virtual void rename(const std::string& from, const std::string& to) = 0;
  // Does nothing if `to` exists.
  virtual void link(const std::string& from, const std::string& to) = 0;
  // Does nothing if there is no such file.
  virtual void remove(const std::string& name) = 0;
  virtual void sync() = 0;
  // The shared table of this name, for which a checkpoint may stand. Null if there is none.
  virtual std::unique_ptr<shm::TableMemory> open_table(const std::string& /*name*/) { return nullptr; }
  // For messages.
  virtual std::string path(const std::string& name) const = 0;
};

}  // namespace unilog::detail
