// The kernel's part in the files of shared memory that grow: those of tables, and the pool's.
//
// It is harsher than Linux. A mapping has only the size that was asked for, and moves whenever it grows.
// Memory that has been given back is poisoned.
#pragma once

#include <deque>

#include "tests/sim/scheduler.hpp"

namespace unilog::sim {

class MappedFile {
 public:
  // The running process's.
  class Mapping {
   public:
    Mapping(MappedFile& file, const Scheduler& scheduler);
    Mapping(const Mapping&) = delete;
    Mapping& operator=(const Mapping&) = delete;
    ~Mapping() { std::erase(file_.mappings_, this); }

    char* grow(std::uint64_t size);

   private:
    friend MappedFile;

    MappedFile& file_;
    const Process* const process_;
    unsigned place_ = 0;  // which of the file's addresses it has
    std::uint64_t size_ = 0;
  };

  MappedFile(std::size_t number, const char* noun) : number_(number), noun_(noun) {}
  MappedFile(const MappedFile&) = delete;
  MappedFile& operator=(const MappedFile&) = delete;
  ~MappedFile();

  // For the simulator's own eyes.
  char* bytes(unsigned place = 0) const;
  static std::uint64_t offset_of(const void* address);

  bool backed(std::uint64_t offset) const { return page_at(offset) == Page::backed; }
  bool released(std::uint64_t offset) const { return page_at(offset) == Page::released; }
  void back(std::uint64_t offset, std::uint64_t size);
  void release(std::uint64_t offset, std::uint64_t size);

  // Throws Violation. An `unprotected` process has no way to keep the keeper from giving back what it is
  // about to read.
  void check_access(const Process* process, const void* begin, std::size_t size, bool unprotected) const;

 private:
  enum class Page : std::uint8_t { untouched, backed, released };

  Page page_at(std::uint64_t offset) const;

  const std::size_t number_;
  const char* const noun_;
  std::vector<Page> pages_;
  std::vector<const Mapping*> mappings_;
};

class MappedFiles {
 public:
  MappedFile& create(const char* noun);
  // Null if the address is in none of them.
  MappedFile* at(const void* address);

 private:
  std::deque<MappedFile> files_;
};

}  // namespace unilog::sim
