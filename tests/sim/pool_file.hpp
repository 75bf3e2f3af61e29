// The kernel's part in an object's pool. Its memory is backed and given back through the world.
#pragma once

#include "daemon/table/kept_pool.hpp"
#include "tests/sim/mapped_files.hpp"

namespace unilog::sim {

class World;

class PoolFile {
 public:
  // One process's. Only a keeper uses more of it than `map`.
  class Mapping final : public daemon::PoolSpace {
   public:
    explicit Mapping(World& world) : world_(world) {}

    char* map(std::uint64_t size) override;
    bool resize(std::uint64_t size) override;
    bool show() override;
    std::uint64_t room() override;
    std::uint64_t pinned_to() override { return 0; }
    bool welcome() override;

   private:
    World& world_;
    MappedFile* unnamed_ = nullptr;
    std::optional<MappedFile::Mapping> mapping_;
  };

  // A reader's.
  struct Use {
    explicit Use(World& world) : mapping(world) {}

    Mapping mapping;
    shm::Pool pool{mapping};
  };

  // The owner word of each extent. Only while no steps are taken.
  std::vector<std::uint64_t> owners() const;

 private:
  MappedFile* named_ = nullptr;
};

inline bool is_held(std::uint64_t owner) { return owner >= shm::Extent::kHeld && owner < shm::Extent::kKept; }

}  // namespace unilog::sim
