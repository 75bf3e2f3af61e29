// A hash table from byte strings to byte strings: linear probing over one word a key, which holds the address
// of the record and 16 more bits of the hash. A hit touches one line of the index and the record.
#pragma once

#include <cstdint>
#include <cstdlib>
#include <cstring>
#include <optional>
#include <string_view>
#include <vector>

#include "libclient/src/hash.hpp"

namespace unilog::detail {

class ByteTable {
 public:
  ByteTable();
  ByteTable(const ByteTable&) = delete;
  ByteTable& operator=(const ByteTable&) = delete;
  ~ByteTable();

  std::size_t size() const { return size_; }
  std::uint64_t hash_of(std::string_view key) const { return hash(key, seed_); }

  // The view lasts until the key is next put or erased.
  std::optional<std::string_view> get(std::string_view key) const {
    const std::uint64_t word = index_[find(key, hash_of(key))];
    return word != 0 ? std::optional{record(word)->value()} : std::nullopt;
  }

  void put(std::string_view key, std::string_view value) {
    const std::uint64_t hash = hash_of(key);
    const std::size_t at = find(key, hash);
    Record* const old = record(index_[at]);
    if (old == nullptr || old->value_size != value.size()) return replace(at, hash, key, value);
    std::copy(value.begin(), value.end(), old->bytes() + old->key_size);
  }

  bool erase(std::string_view key);
  void reserve(std::size_t keys);

  // Do the first for many keys, and then the second.
  void prefetch_index(std::uint64_t hash) const { __builtin_prefetch(&index_[hash & mask_]); }
  void prefetch_record(std::uint64_t hash) const {
    std::size_t at = hash & mask_;
    while (index_[at] != 0 && !same_tag(index_[at], hash)) at = (at + 1) & mask_;
    prefetch(index_[at]);
  }

  // In an order that differs from one table to the next.
  template <class Visit>
  void for_each(Visit visit) const {
    constexpr std::size_t kAhead = 32;
    for (std::size_t at = 0; at <= mask_; ++at) {
      prefetch(index_[(at + kAhead) & mask_]);
      if (index_[at] != 0) visit(record(index_[at])->key(), record(index_[at])->value());
    }
  }

 private:
  struct Record {
    std::uint32_t key_size;
    std::uint32_t value_size;
    char* bytes() { return reinterpret_cast<char*>(this + 1); }
    std::string_view key() { return {bytes(), key_size}; }
    std::string_view value() { return {bytes() + key_size, value_size}; }
  };

  static constexpr std::uint64_t kAddressMask = (std::uint64_t{1} << 48) - 1;
  static Record* record(std::uint64_t word) { return reinterpret_cast<Record*>(word & kAddressMask); }
  static bool same_tag(std::uint64_t word, std::uint64_t hash) { return (word ^ hash) <= kAddressMask; }
  static void prefetch(std::uint64_t word) {
    if (word == 0) return;
    __builtin_prefetch(record(word));
    __builtin_prefetch(record(word + 48));
  }

  // The key's place, or the empty one that ends its probe.
  std::size_t find(std::string_view key, std::uint64_t hash) const {
    for (std::size_t at = hash & mask_;; at = (at + 1) & mask_) {
      const std::uint64_t word = index_[at];
      if (word == 0 || (same_tag(word, hash) && record(word)->key() == key)) return at;
    }
  }

  void replace(std::size_t at, std::uint64_t hash, std::string_view key, std::string_view value);

  std::vector<std::uint64_t> index_;
  std::size_t mask_;
  std::size_t size_ = 0;
  std::uint64_t seed_;  // random, so that no choice of keys makes long probes
};

}  // namespace unilog::detail
