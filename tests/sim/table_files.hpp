// The kernel's part in shared tables: their files and their name, the locks that pin versions, and the board.
#pragma once

#include <list>

#include "daemon/table/table_space.hpp"
#include "shm_layout/board.hpp"
#include "tests/sim/pool_file.hpp"

namespace unilog::sim {

class TableFiles {
  struct File;

 public:
  // One process's.
  class Mapping final : public daemon::TableSpace {
   public:
    Mapping(World& world, File& file);

    char* map(std::uint64_t size) override { return mapping_.grow(size); }
    // Throws TableGone unless the file has the name.
    std::unique_ptr<shm::Pin> pin(std::uint64_t mark) override;
    void check_kept() override;
    shm::Pool* pool() override { return &pool_.pool; }
    void back(std::uint64_t offset, std::uint64_t size) override;
    void release(std::uint64_t offset, std::uint64_t size) override;
    std::vector<std::uint64_t> marks() override;

    // The file takes the name from the one that has it.
    void give_name();
    bool named() const;

    // Called before memory is taken from the system.
    std::function<void()> before_backing;

   private:
    World& world_;
    File& file_;
    MappedFile::Mapping mapping_;
    PoolFile::Use pool_;
  };

  explicit TableFiles(World& world);

  // An empty file with no name.
  std::unique_ptr<Mapping> create();
  // The file that has the name, or null.
  std::unique_ptr<Mapping> open();
  shm::Board board();

 private:
  struct Lock {
    std::uint64_t mark;
    const Process* holder;
  };
  struct File {
    MappedFile& memory;
    std::list<Lock> locks;

    const shm::TableHeader& header() const { return *reinterpret_cast<shm::TableHeader*>(memory.bytes()); }
  };
  class HeldLock;
  struct alignas(2 * shm::kLine) Lines {
    char bytes[2 * shm::kLine];
  };

  World& world_;
  std::deque<File> files_;
  File* named_ = nullptr;
  std::vector<Lines> board_;
};

}  // namespace unilog::sim
