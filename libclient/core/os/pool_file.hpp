// A pool's file, for clients and tools. It is opened when it is first needed, or by `open`.
#pragma once

#include "libclient/core/os/shared_mapping.hpp"
#include "shm_layout/pool.hpp"

namespace unilog::detail {

class PoolFile final : private shm::PoolMemory {
 public:
  PoolFile(const std::string& segment, bool writable) : name_(segment + kPoolSuffix), writable_(writable) {}
  PoolFile(const PoolFile&) = delete;
  PoolFile& operator=(const PoolFile&) = delete;
  ~PoolFile() override = default;

  shm::Pool& pool() { return pool_; }

  // Maps it and reads nothing, so that it can be read later without its name. False if there is no such file.
  // Throws shm::Damaged.
  bool open();
  // For a file that is open.
  void pass_to_children() { mapping_.value().pass_to_children(); }

  // While the descriptor is open, the entries before `position` stay that the journal has now. Empty if there
  // is no pool.
  Fd pin_history(std::uint64_t position) const;

 private:
  char* map(std::uint64_t size) override;

  std::string name_;
  bool writable_;
  std::optional<SharedMapping> mapping_;
  shm::Pool pool_{*this};
};

}  // namespace unilog::detail
