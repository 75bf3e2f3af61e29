// A version of a shared table, encoded as a checkpoint would hold it.
#pragma once

#include <unilog/bytes.hpp>

#include "libclient/core/os/files.hpp"
#include "libclient/core/os/hash.hpp"
#include "libclient/core/replay/replica.hpp"
#include "shm_layout/table_view.hpp"

namespace unilog::detail {

// A slot's last response is a record whose key is the slot. Its value is 1 + the entry's position, in 8
// bytes, and then the response.
struct ResponseKey {
  std::uint32_t slot;
  std::string_view bytes() const { return {reinterpret_cast<const char*>(&slot), sizeof slot}; }
};

// The items of a version that is pinned, as `KeyedStore::save` writes them.
class ItemEncoder {
 public:
  explicit ItemEncoder(const shm::Root& root) : root_(root) {}

  // Appends about `bytes`. True when all are out.
  bool slice(shm::TableView& table, Writer& out, std::size_t bytes);

 private:
  enum class Part : std::uint8_t { start, values, ends, done };

  shm::Root root_;
  Part part_ = Part::start;
  shm::TableView::Cursor cursor_;
  std::uint64_t left_ = 0;  // records of this part
};

// Pins the published version, and gives it as `Replica::save` would.
class TableImage {
 public:
  // It starts again only if the keeper has moved on meanwhile. Throws TableGone and shm::Damaged.
  explicit TableImage(shm::TableView& table);

  std::uint64_t position() const { return root_.position; }
  std::uint64_t size() const;

  // Appends about `bytes` more. True when all are out.
  bool slice(Writer& out, std::size_t bytes);
  void rewind() { items_.reset(); }

  void load_into(Replica& replica);

 private:
  bool read_responses();

  shm::TableView& table_;
  shm::Root root_;
  std::unique_ptr<shm::Pin> pin_;
  Writer head_;  // all but the items
  std::optional<ItemEncoder> items_;
};

// The published version as a checkpoint file that exists only while it is read. Going back in it is slow.
std::unique_ptr<File> checkpoint_of_table(std::unique_ptr<shm::TableMemory> memory, std::uint64_t object_id);

}  // namespace unilog::detail
