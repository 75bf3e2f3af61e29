// A shared table's file, for those who read it.
#pragma once

#include "libclient/core/os/pool_file.hpp"
#include "shm_layout/table_view.hpp"

namespace unilog::detail {

// The keeper no longer keeps this table, or this process can no longer open it. Nothing has happened.
struct TableGone : Error {
  TableGone()
      : Error(Errc::gap, "the object's shared table was replaced while it was being read; try again") {}
};

class TableFile final : public shm::TableMemory {
 public:
  // Null if there is no such file. Throws shm::Damaged.
  static std::unique_ptr<TableFile> open(const std::string& name);

  char* map(std::uint64_t size) override { return mapping_.grow(size); }
  // A shared lock on the byte `mark`, through a descriptor of its own. Throws TableGone.
  std::unique_ptr<shm::Pin> pin(std::uint64_t mark) override;
  shm::Pool* pool() override { return &pool_.pool(); }
  void check_kept() override { open_again(); }

 private:
  Fd open_again() const;

  TableFile(std::string name, int fd, std::uint64_t size, std::uint64_t inode)
      : name_(std::move(name)),
        inode_(inode),
        mapping_(fd, size, false),
        pool_(name_.substr(0, name_.rfind('.')), false) {}

  std::string name_;
  std::uint64_t inode_;
  SharedMapping mapping_;
  PoolFile pool_;
};

}  // namespace unilog::detail
