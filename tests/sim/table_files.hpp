// The kernel's part in shared tables: their files, the mappings of those, the locks that pin versions, and
// the board.
//
// It is harsher than Linux. A mapping has only the size that was asked for, and moves whenever it grows.
// Memory that has been given back is poisoned.
#pragma once

#include <deque>
#include <list>

#include "daemon/table/table_space.hpp"
#include "shm_layout/board.hpp"
#include "tests/sim/scheduler.hpp"

namespace unilog::sim {

class TableFiles {
  struct File;

 public:
  // One process's.
  class Mapping final : public daemon::TableSpace {
   public:
    Mapping(TableFiles& files, File& file, bool writable);
    Mapping(const Mapping&) = delete;
    Mapping& operator=(const Mapping&) = delete;
    ~Mapping() override { std::erase(file_.mappings, this); }

    char* map(std::uint64_t size) override;
    // Throws TableGone unless the file has the name.
    std::unique_ptr<shm::Pin> pin(std::uint64_t mark) override;
    void back(std::uint64_t offset, std::uint64_t size) override;
    void release(std::uint64_t offset, std::uint64_t size) override;
    std::vector<std::uint64_t> marks() override;

    // The file takes the name from the one that has it.
    void give_name();

    // Called before memory is taken from the system.
    std::function<void()> before_backing;

   private:
    friend TableFiles;

    TableFiles& files_;
    File& file_;
    const Process* const process_;
    const bool writable_;
    unsigned place_ = 0;  // which of the file's addresses it has
    std::uint64_t size_ = 0;
  };

  TableFiles(const Scenario& scenario, Scheduler& scheduler, Report& report);
  TableFiles(const TableFiles&) = delete;
  TableFiles& operator=(const TableFiles&) = delete;
  ~TableFiles();

  // An empty file with no name.
  std::unique_ptr<Mapping> create();
  // The file that has the name, or null.
  std::unique_ptr<Mapping> open(bool writable = false);
  shm::Board board();

  // Checks an access of the running process, if it is to a table. An `unprotected` process has no way to keep
  // the keeper from giving back what it is about to read.
  void touch(const void* begin, std::size_t size, bool unprotected);

 private:
  enum class Page : std::uint8_t { untouched, backed, released };
  struct Lock {
    std::uint64_t mark;
    const Process* holder;
  };
  struct File {
    std::size_t number;
    std::vector<Page> pages;
    std::vector<const Mapping*> mappings;
    std::list<Lock> locks;

    char* bytes(unsigned place = 0) const;
    const shm::TableHeader& header() const { return *reinterpret_cast<shm::TableHeader*>(bytes()); }
  };
  class HeldLock;
  struct alignas(2 * shm::kLine) Lines {
    char bytes[2 * shm::kLine];
  };

  void check_access(const File& file, unsigned place, std::uint64_t offset, std::size_t size,
                    bool unprotected) const;

  const Scenario& scenario_;
  Scheduler& scheduler_;
  Report& report_;
  std::deque<File> files_;
  File* named_ = nullptr;
  std::vector<Lines> board_;
};

}  // namespace unilog::sim
