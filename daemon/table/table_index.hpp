// The index of a shared table, as its keeper changes it.
//
// It grows and shrinks by being written anew in another block, from its own words and without a look at any
// record. Readers of earlier versions go on in the old one, which no longer changes.
#pragma once

#include "daemon/table/table_heap.hpp"

namespace unilog::daemon {

class TableIndex {
 public:
  static constexpr std::uint64_t kNowhere = UINT64_MAX;

  TableIndex(shm::TableView& table, TableHeap& heap, const TableTuning& tuning)
      : table_(table), heap_(heap), fewest_places_(tuning.smallest_block / sizeof(shm::Word)) {}

  std::uint64_t offset() const { return offset_; }
  std::uint64_t places() const { return places_; }

  // Starts again with no keys, and room for so many.
  void reset(std::uint64_t keys) {
    const std::uint64_t places = std::max(fewest_places_, std::bit_ceil(keys + keys / 2 + keys / 8));
    const std::uint64_t old = std::exchange(offset_, heap_.allocate_index(places * sizeof(shm::Word)));
    if (old != 0) heap_.retire_index(old);
    places_ = places;
    used_ = erased_ = 0;
  }

  // The place of the first record with this hash for which `wanted(offset)` holds.
  template <class Wanted>
  std::uint64_t search(std::uint64_t hash, Wanted wanted) const {
    for (std::uint64_t place = shm::Place::home(hash, places_);; place = next(place)) {
      const std::uint64_t found = word(place).load();
      if (found == shm::Place::kEmpty) return kNowhere;
      if (shm::Place::matches(found, hash) && wanted(shm::Place::offset(found))) return place;
    }
  }
  // 0 if there is none.
  std::uint64_t record_at(std::uint64_t place) const {
    return place == kNowhere ? 0 : shm::Place::offset(word(place).load());
  }
  void prefetch(std::uint64_t hash) const { __builtin_prefetch(&word(shm::Place::home(hash, places_))); }

  void replace(std::uint64_t place, std::uint64_t hash, std::uint64_t record) const {
    word(place).release(shm::Place::word(hash, record));
  }

  // For a key that has no place. It may move every other key's place.
  void insert(std::uint64_t hash, std::uint64_t record) {
    if (used_ + erased_ >= places_ / 4 * 3) rebuild();
    put(shm::Place::word(hash, record));
  }

  // No search goes on past a place that is followed by an empty one.
  void erase(std::uint64_t place) {
    word(place).release(shm::Place::kErased);
    --used_;
    ++erased_;
    if (word(next(place)).load() != shm::Place::kEmpty) return;
    for (; word(place).load() == shm::Place::kErased; place = (place - 1) & (places_ - 1), --erased_)
      word(place).release(shm::Place::kEmpty);
  }

  // Returns whether it did.
  bool shrink_if_sparse() {
    const bool sparse = places_ > fewest_places_ && used_ < places_ / 16;
    if (sparse) rebuild();
    return sparse;
  }

  template <class Visit>
  void for_each(Visit visit) const {
    for (std::uint64_t place = 0; place < places_; ++place) {
      if (const std::uint64_t found = word(place).load(); found > shm::Place::kErased)
        visit(shm::Place::offset(found));
    }
  }

 private:
  shm::Word& word(std::uint64_t place) const { return word_in(offset_, place); }
  shm::Word& word_in(std::uint64_t index, std::uint64_t place) const {
    return reinterpret_cast<shm::Word*>(reinterpret_cast<char*>(&table_.header()) + index)[place];
  }
  std::uint64_t next(std::uint64_t place) const { return (place + 1) & (places_ - 1); }

  void put(std::uint64_t value) {
    std::uint64_t place = shm::Place::home(value, places_);
    std::uint64_t found = 0;
    while ((found = word(place).load()) > shm::Place::kErased) place = next(place);
    erased_ -= found == shm::Place::kErased ? 1 : 0;
    ++used_;
    word(place).release(value);
  }

  [[gnu::noinline]] void rebuild() {
    const std::uint64_t old = offset_;
    const std::uint64_t old_places = places_;
    reset(used_ + 1);
    for (std::uint64_t place = 0; place < old_places; ++place) {
      if (const std::uint64_t found = word_in(old, place).load(); found > shm::Place::kErased) put(found);
    }
  }

  shm::TableView& table_;
  TableHeap& heap_;
  const std::uint64_t fewest_places_;
  std::uint64_t offset_ = 0;
  std::uint64_t places_ = 0;
  std::uint64_t used_ = 0;
  std::uint64_t erased_ = 0;
};

}  // namespace unilog::daemon
