// One process's view of a shared table. It writes nothing, so it works on a read-only mapping.
//
// The keeper does not wait for readers. So a reader checks that its version is intact before it follows any
// offset that it has copied, and again before it believes the bytes that it found there.
#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>

#include "shm_layout/pool.hpp"
#include "shm_layout/table_layout.hpp"

namespace unilog::shm {

// A version stays pinned for as long as this lasts, or its process does.
struct Pin {
  virtual ~Pin() = default;
};

// A pin is a mark, which is twice its version. One more asks the keeper to keep lookups in that version
// working too, which it does while that costs little memory.
inline std::uint64_t pin_mark(std::uint64_t version, bool lookups) { return 2 * version + (lookups ? 1 : 0); }

// The seam between a reader and the table's file.
class TableMemory {
 public:
  virtual ~TableMemory() = default;
  // The start of a mapping of at least `size` bytes, which the file has. It ends the earlier mapping.
  virtual char* map(std::uint64_t size) = 0;
  virtual std::unique_ptr<Pin> pin(std::uint64_t mark) = 0;
  // That of the same segment, for a reader who has not got it.
  virtual Pool* pool() { return nullptr; }
  // Throws, as `pin` does, if the keeper has given this table up.
  virtual void check_kept() {}
};

// Without a call for the sizes that most keys have.
inline bool same_bytes(const char* stored, std::string_view key) {
  if (key.size() < 8 || key.size() > 16) return key == std::string_view(stored, key.size());
  const std::size_t last = key.size() - 8;
  return std::memcmp(stored, key.data(), 8) == 0 && std::memcmp(stored + last, key.data() + last, 8) == 0;
}

// An item as a scan finds it. The views last until the next call on the TableView.
struct Stored {
  std::string_view key;
  std::string_view value;
  std::int64_t end;
  bool response;
  std::uint64_t offset;
  std::optional<Reference> pooled;
};

class TableView {
 public:
  enum class Found { yes, no, passed };  // `passed`: the version is no longer intact

  struct Cursor {
    std::uint32_t block = 0;  // the next
    std::uint64_t at = 0;
    std::uint64_t end = 0;
  };

  // Throws Damaged or WrongVersion.
  explicit TableView(TableMemory& memory, Pool* pool = nullptr);

  // It moves when the mapping grows.
  TableHeader& header() const { return *reinterpret_cast<TableHeader*>(base_); }
  std::uint64_t seed() const { return seed_; }

  // The published root, and its count. It starts again only if the keeper publishes three times meanwhile.
  Root root(std::uint64_t& count) const;
  Root root() const {
    std::uint64_t count = 0;
    return root(count);
  }

  bool intact(const Root& root) const {
    fence_after_copy();
    return header().intact.load() <= root.version || planted(Bug::no_table_validation);
  }

  // Null if the keeper has gone too far beyond this version.
  std::unique_ptr<Pin> pin(const Root& root, bool lookups);

  void prefetch(const Root& root, std::uint64_t hash) const {
    __builtin_prefetch(base_ + root.index + Place::home(hash, root.places) * sizeof(Word));
  }

  // Looks up an item, or with `flags` a response. Unless the result is `yes`, `value` may hold anything.
  Found find(const Root& root, std::string_view key, std::uint64_t hash, std::string& value,
             std::int64_t& end, std::uint64_t flags = 0);

  // The next record of a version that is pinned, in no particular order.
  std::optional<Stored> next(const Root& root, Cursor& cursor);
  // One that `next` gave.
  Stored stored(std::uint64_t offset);
  // After its value has been used.
  void confirm(const Stored& item) const {
    if (item.pooled && !pool_->holds(*item.pooled)) miss_value();
  }

  // Maps as far as the table now goes if it must. Throws Damaged.
  char* at(std::uint64_t offset, std::uint64_t size) {
    if (offset + size > size_) [[unlikely]]
      grow(offset + size);
    return base_ + offset;
  }
  RecordHead& head(std::uint64_t offset) {
    return *reinterpret_cast<RecordHead*>(at(offset, sizeof(RecordHead)));
  }

 private:
  void grow(std::uint64_t size);
  [[noreturn]] void miss_value() const;
  Found read_chain(const Root& root, std::uint64_t offset, std::string& value, std::int64_t& end);
  Found read_pooled(const Root& root, const char* bytes, std::string& value);

  TableMemory& memory_;
  Pool* pool_;
  char* base_;
  std::uint64_t size_ = sizeof(TableHeader);
  std::uint64_t seed_;
};

}  // namespace unilog::shm
