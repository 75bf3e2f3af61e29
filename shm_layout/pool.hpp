// One process's use of an object's pool. pool_layout.hpp has the invariants.
#pragma once

#include <optional>
#include <string>

#include "shm_layout/pool_layout.hpp"
#include "shm_layout/reader.hpp"

namespace unilog::shm {

// The seam between a process and the pool's file.
class PoolMemory {
 public:
  virtual ~PoolMemory() = default;
  // The start of a mapping of at least `size` bytes, which the file has; or null if there is no file. It ends
  // the earlier mapping.
  virtual char* map(std::uint64_t size) = 0;
};

class Pool {
 public:
  explicit Pool(PoolMemory& memory) : memory_(memory) {}

  // Makes a pool of a blank that has `kFirstExtentOffset` bytes. False if there is no memory.
  static bool format(char* base, std::uint64_t id, bool with_offers);

  // Maps it at the first call that finds it. Throws Damaged and WrongVersion.
  bool exists() { return base_ != nullptr || open(); }
  // These two are for a pool that exists. They move when the mapping grows.
  PoolHeader& header() const { return *reinterpret_cast<PoolHeader*>(base_); }
  char* at(std::uint64_t offset, std::uint64_t size) {
    if (offset + size > size_) [[unlikely]]
      grow(offset + size);
    return base_ + offset;
  }

  // How many extents have been made.
  std::uint32_t extents() const {
    return static_cast<std::uint32_t>(
        std::min<std::uint64_t>({header().end.load() / kMaxPoolBytes, header().described.load(), kExtents}));
  }

  // Copies a padded entry into an extent, in a bounded number of steps. Empty if none is to be had.
  std::optional<Reference> put(Seat seat, std::string_view entry, const Gap& gap = {});
  // For what `put` gave, if its stub was not logged.
  void take_back(const Reference& reference) const {
    header().extent[reference.extent].owner.store(Extent::kFree);
  }

  // The bytes where they stand, until the next call; or null if they have gone. Nothing in them is to be
  // believed until `holds` has been true afterwards.
  const char* find(const Reference& reference);
  bool holds(const Reference& reference) const {
    fence_after_copy();
    return id_ + header().extent[reference.extent].life.load() == reference.life ||
           planted(Bug::no_life_check);
  }

  // Copies the bytes from `skip` on, as far as `size` and the reference go. False if they have gone.
  bool copy(const Reference& reference, std::size_t skip, std::size_t size, char* to);

 private:
  bool open();
  void grow(std::uint64_t size);
  std::optional<std::uint32_t> claim_offer(Seat seat, std::uint64_t size_class);
  std::optional<std::uint32_t> claim_new(Seat seat, std::uint64_t size_class);
  bool back(Extent& extent);

  PoolMemory& memory_;
  char* base_ = nullptr;
  std::uint64_t size_ = 0;
  std::uint64_t id_ = 0;
};

// Readers give a stub as a run by itself.
inline bool is_stub(const Run& run) { return run.count > 0 && is_stub(EntryHeader::at(run.bytes.data())); }

// Throws Damaged unless the bytes that a stub refers to are one entry, and the stub's own.
void check_pooled_entry(const Run& stub, std::string_view entry);

// The run itself, or for a stub a copy of its entry in `buffer`. Empty if that has gone. Throws Damaged.
std::optional<Run> follow(Pool* pool, std::optional<Run> run, std::string& buffer);

}  // namespace unilog::shm
