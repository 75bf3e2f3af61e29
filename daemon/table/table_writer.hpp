// The keeper's side of a shared table: the store that its replica runs on. shm_layout/table_layout.hpp has
// the invariants, which hold after every single write to the table, so the keeper may be killed or paused
// anywhere.
#pragma once

#include <deque>

#include "daemon/table/eviction.hpp"
#include "daemon/table/kept_pool.hpp"
#include "daemon/table/table_index.hpp"
#include "libclient/core/storage/table_image.hpp"
#include "libclient/core/types/keyed_store.hpp"

namespace unilog::daemon {

using namespace unilog::detail;

class TableWriter final : public KeyedStore {
 public:
  // Writes the header of an empty table into a new space.
  static void format(TableSpace& space, std::uint64_t object_id, std::uint64_t seed);

  // Goes on from the published version, and undoes what the last keeper wrote after it. Throws shm::Damaged.
  TableWriter(TableSpace& space, const TableTuning& tuning, bool evicts, KeptPool* pool = nullptr);

  shm::TableView& table() { return table_; }
  TableHeap& heap() { return heap_; }
  const shm::Root& totals() const { return totals_; }  // so far
  const shm::Root& published() const { return published_; }

  // Shows readers all that has been written, as the state after so many entries.
  void publish(std::uint64_t position);
  bool changed() const { return changed_; }
  // Whether there has been enough change for a new version, and for an old one to stop being intact.
  bool grace_is_over() const { return churn_ >= tuning_.grace_bytes + 4 * largest_; }
  // Lets the version go that was published at the last such call, and frees what only earlier ones needed.
  void move_horizon();
  bool horizon_is_behind() const {
    return intact_ < published_.version || heap_.waits_for_pins() ||
           (pool_ != nullptr && pool_->waits_for_horizon());
  }
  bool settled() const { return !changed_ && barrier_ == published_.version; }

  // A slot's last response, as `ResponseKey` describes it.
  void store_response(std::uint32_t slot, std::string_view value);
  std::optional<std::string_view> response(std::uint32_t slot);

  // Each does about `bytes` of work, and returns whether more is due.
  bool free_expired(std::uint64_t bytes);
  bool compact(std::uint64_t bytes, bool idle);

  // A key that should be evicted. It is in `doomed_bytes` until it goes or is written again.
  std::optional<shm::Stored> take_victim();
  std::uint64_t doomed_bytes() const { return doomed_bytes_; }
  void count_uses_in(const shm::Uses& uses) { uses_ = uses; }

  std::optional<Item> find(std::string_view key) override;
  void store(std::string_view key, Item item) override;
  void store_all(std::span<const Pair> pairs) override;
  void set_end(std::string_view key, Time end) override;
  void erase(std::string_view key) override;
  void evict(std::string_view key) override;
  void clear() override;
  std::uint64_t size() override;
  void for_each(const Visitor& visit) override;
  void expire(Time now) override { totals_.now = now.time_since_epoch().count(); }
  Time deadline() override;
  void prefetch(std::span<const std::string_view> keys) override;
  void load(Reader& in) override;
  void begin_save() override;
  bool save_slice(Writer& out, std::size_t bytes) override;
  void end_save() override { saving_.reset(); }

 private:
  struct Ending {
    std::int64_t end;
    std::uint64_t hash;
    auto operator<=>(const Ending&) const = default;
  };
  struct Removal {
    std::uint64_t version;
    std::uint64_t hash;
    std::uint64_t record;
  };
  struct Found {
    std::uint64_t hash;
    std::uint64_t place;
    std::uint64_t record;  // or 0
  };
  struct Saving {
    std::uint64_t version;
    ItemEncoder encoder;
  };

  void take_over();
  std::uint64_t hash_of(std::string_view key) const { return hash(key, table_.seed()); }
  shm::Shape shape_of(std::uint64_t record) { return {table_.head(record).shape.load()}; }
  bool alive(std::uint64_t record) { return table_.head(record).died.load() == shm::kForever; }
  std::uint64_t ticket_of(std::uint64_t record) { return table_.head(record).link.load() >> shm::kGrainBits; }
  std::uint64_t place_of(std::string_view key, std::uint64_t hash, std::uint64_t flags = 0);
  std::uint64_t record_of(const Ending& ending);
  std::uint64_t record_of(std::uint64_t eviction_entry);

  void prefetch_record(std::uint64_t hash, std::size_t key_size);
  void write(std::uint64_t hash, std::string_view key, std::string_view value, std::int64_t end,
             shm::Shape shape);
  void write_rare(std::string_view key, std::string_view value, std::int64_t end, shm::Shape shape);
  void store_long(std::string_view key, std::string_view value, std::int64_t end);
  void drop_from_pool(std::uint64_t record);
  void rewrite(std::uint64_t place, std::uint64_t hash, std::int64_t end);
  void fill(std::uint64_t record, std::string_view key, std::string_view value, std::int64_t end);
  void install(const Found& old, std::uint64_t record, shm::Shape shape, std::uint64_t ticket);
  void remove(std::uint64_t hash, std::uint64_t record);
  void account(shm::Shape shape, std::uint64_t ticket, bool adds);
  void note_end(std::int64_t end, std::uint64_t hash);
  shm::Root seal(std::uint64_t position);

  TableSpace& space_;
  const TableTuning& tuning_;
  KeptPool* pool_;
  shm::TableView table_;
  shm::Root published_;
  shm::Root totals_;
  TableHeap heap_;
  TableIndex index_;
  bool changed_ = true;
  bool loading_ = false;

  std::uint64_t intact_;
  std::uint64_t barrier_;
  std::uint64_t next_barrier_;
  std::uint64_t churn_ = 0;    // bytes written and removed since the horizon moved
  std::uint64_t largest_ = 0;  // of those records, which a reader needs time to copy

  std::deque<Removal> removals_;  // dead records that the index names, for readers of earlier versions
  std::vector<Ending> endings_;   // a heap with the earliest first; it may list ends that no longer hold
  std::optional<TableHeap::Span> emptying_;
  std::optional<Saving> saving_;

  std::optional<Eviction> eviction_;
  shm::Uses uses_;
  std::uint64_t doomed_bytes_ = 0;  // a doomed record has no ticket
};

}  // namespace unilog::daemon
