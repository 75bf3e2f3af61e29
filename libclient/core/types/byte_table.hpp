// A hash table from byte strings to byte strings, in which a hit costs one cache miss.
//
// Each place has a tag with 15 bits of its key's hash. The tags are few enough to stay in the cache,
// and are searched 16 at a time. A record that fits stands in its place; a longer one is on the heap. Places
// are 16, 32 or 64 bytes wide, chosen whenever the table is rebuilt to suit the records that it then has.
#pragma once

#include <array>
#include <bit>
#include <cstdint>
#include <cstring>
#include <memory>
#include <optional>
#include <string_view>
#include <unilog/bytes.hpp>
#include <vector>

#include "libclient/core/os/hash.hpp"
#include "libclient/core/types/record_heap.hpp"

#ifdef __SSE2__
#include <emmintrin.h>
#endif

namespace unilog::detail {

// A view into the table lasts until the next change, and must not be an argument of one.
class ByteTable {
 public:
  ByteTable();
  ByteTable(const ByteTable&) = delete;
  ByteTable& operator=(const ByteTable&) = delete;
  ~ByteTable();

  std::size_t size() const { return size_; }
  [[gnu::flatten]] std::uint64_t hash_of(std::string_view key) const { return hash(key, seed_); }

  // The usual keys have a path of their own that calls nothing. The fewer instructions lie between one lookup
  // and the next, the more of their cache misses overlap.
  [[gnu::always_inline]] std::optional<std::string_view> get(std::string_view key) const {
    if (const char* value = is_usual(key) ? guess(key, hash_of(key), usual_size_) : nullptr) [[likely]] {
      return std::string_view(value, usual_size_);
    }
    return search(key);
  }

  [[gnu::always_inline]] void put(std::string_view key, std::string_view value) {
    if (char* old = is_usual(key) ? guess(key, hash_of(key), value.size()) : nullptr)
        [[likely]] {
      return copy_short(old, value);
    }
    store(key, value);
  }

  // A table that has lost most of its keys gives its memory back.
  bool erase(std::string_view key);
  void clear() { ByteTable().swap(*this); }

  // The number of records and then, for each, the key's size, the value's size and both strings.
  void save(Writer& out) const;
  void load(Reader& in);

  // Do each of these for many keys before the next. The last is for records on the heap.
  void prefetch_tags(std::uint64_t hash) const {
    prefetch(places_.tags + places_.home(hash));
  }
  const char* prefetch_place(std::uint64_t hash) const {
    const char* const place = candidate(hash);
    prefetch(place != nullptr ? place : places_.at(places_.home(hash)));
    return place;
  }
  bool has_long_records() const { return sizes_.back() > 0; }
  static void prefetch_record(const char* place) {
    if (place == nullptr || place[0] != kOnHeap) return;
    const char* const bytes = heap_block(place);
    for (const int offset : {0, 64, 120}) prefetch(bytes + offset);
  }

  // In an order that differs from one table to the next. A value follows its key in memory.
  template <class Visit>
  void for_each(Visit visit) const {
    for_each_record([&](const Record& found) { visit(found.key(), found.value()); });
  }

 private:
  static constexpr std::size_t kGroup = 16;
  static constexpr std::size_t kMissing = SIZE_MAX;
  using Tag = std::uint16_t;
  static constexpr Tag kEmpty = 0;
  static constexpr Tag kErased = 1;  // a search goes on past it

  // A place holds the key's size, the value's size and both strings. Or it holds kOnHeap, the low 7 bytes of
  // the hash, and the address of a block with two 32-bit sizes and both strings. So the table grows without
  // a look at the heap.
  static constexpr char kOnHeap = 127;
  static constexpr std::size_t kBlockHeader = 8;

  struct Record {
    char* bytes;
    std::uint32_t key_size;
    std::uint32_t value_size;
    std::string_view key() const { return {bytes, key_size}; }
    std::string_view value() const { return {bytes + key_size, value_size}; }
    std::size_t size() const { return std::size_t{key_size} + value_size; }
    void save(Writer& out) const {
      out.length(key_size);
      out.length(value_size);
      out.raw({bytes, size()});
    }
  };

  struct Places {
    Places(std::size_t count, unsigned shift);

    char* at(std::size_t index) const { return memory.get() + (index << shift); }
    bool used(std::size_t index) const { return tags[index] > kErased; }
    std::size_t home(std::uint64_t hash) const { return hash & (count - kGroup); }
    // The bits of the group's places that have this tag.
    unsigned match(std::size_t group, Tag tag) const {
#ifdef __SSE2__
      const auto* const all = reinterpret_cast<const __m128i*>(tags + group);
      const __m128i wanted = _mm_set1_epi16(static_cast<short>(tag));
      return static_cast<unsigned>(_mm_movemask_epi8(
          _mm_packs_epi16(_mm_cmpeq_epi16(all[0], wanted), _mm_cmpeq_epi16(all[1], wanted))));
#else
      unsigned bits = 0;
      for (unsigned i = 0; i < kGroup; ++i) bits |= unsigned{tags[group + i] == tag} << i;
      return bits;
#endif
    }
    std::size_t vacancy(std::uint64_t hash) const;
    bool fits(std::size_t record_size) const { return 2 + record_size <= std::size_t{1} << shift; }

    std::size_t count;  // a power of two
    unsigned shift;     // of the width
    Pages memory;
    Tag* tags;
  };

  // GCC drops a call to a function that does nothing but prefetch, unless it has an effect that it can see.
  static void prefetch(const void* address) {
    __builtin_prefetch(address);
    asm volatile("");
  }

  // At most seven eighths of the places are used or erased.
  static std::size_t room_in(std::size_t places) { return places / 8 * 7; }

  static Tag tag_of(std::uint64_t hash) { return static_cast<Tag>(hash >> 48) | 0x8000; }

  static char* heap_block(const char* place) {
    char* block = nullptr;
    std::memcpy(&block, place + 8, sizeof block);
    return block;
  }

  static Record record(char* place) {
    if (place[0] != kOnHeap)
      return {place + 2, static_cast<std::uint8_t>(place[0]), static_cast<std::uint8_t>(place[1])};
    std::uint32_t sizes[2];
    std::memcpy(sizes, heap_block(place), sizeof sizes);
    return {heap_block(place) + sizeof sizes, sizes[0], sizes[1]};
  }

  static bool is_usual(std::string_view key) { return key.size() >= 8 && key.size() <= 16; }

  static bool same(const char* stored, std::string_view key) {
    if (!is_usual(key)) return key == std::string_view(stored, key.size());
    const std::size_t last = key.size() - 8;
    return std::memcmp(stored, key.data(), 8) == 0 && std::memcmp(stored + last, key.data() + last, 8) == 0;
  }

  // The first place with the hash's tag in its first two groups, which nearly always has the key, or null.
  [[gnu::always_inline]] char* candidate(std::uint64_t hash) const {
    std::size_t group = places_.home(hash);
    unsigned matches = places_.match(group, tag_of(hash));
    if (matches == 0) [[unlikely]] {
      group = places_.home(group + kGroup);
      matches = places_.match(group, tag_of(hash));
      if (matches == 0) return nullptr;
    }
    return places_.at(group + std::countr_zero(matches));
  }

  // The value, if the first candidate is the key, in its place, with a value of this size. The result hangs
  // on the place's bytes only through a branch, so the processor runs on into the next call while they are
  // being fetched.
  [[gnu::always_inline]] char* guess(std::string_view key, std::uint64_t hash, std::size_t value_size) const {
    char* const place = candidate(hash);
    if (place == nullptr || (key.size() | value_size) >= 64) return nullptr;
    std::uint16_t sizes = 0;
    std::memcpy(&sizes, place, sizeof sizes);
    return sizes == (key.size() | value_size << 8) && same(place + 2, key) ? place + 2 + key.size() : nullptr;
  }

  template <class Visit>
  void for_each_record(Visit visit) const {
    for (std::size_t at = 0; at < places_.count; ++at) {
      if (at + kGroup < places_.count && places_.used(at + kGroup)) prefetch_record(places_.at(at + kGroup));
      if (places_.used(at)) visit(record(places_.at(at)));
    }
  }

  std::size_t find(std::string_view key, std::uint64_t hash, Record& found) const;
  std::optional<std::string_view> search(std::string_view key) const;
  void store(std::string_view key, std::string_view value);
  void store(std::string_view key, std::uint64_t hash, std::string_view value);
  void fill(char* place, bool fits, std::uint64_t hash, std::string_view key, std::string_view value);
  void release(char* block);
  void rebuild(std::size_t keys);
  void swap(ByteTable& other);

  Places places_;
  std::size_t size_ = 0;
  std::size_t erased_ = 0;
  std::size_t usual_size_ = 0;          // of a value: the last that was stored
  std::array<std::size_t, 4> sizes_{};  // records that need 16, 32, 64 and more bytes
  std::uint64_t seed_;                  // random, so that no choice of keys makes long searches
  std::size_t outside_slabs_ = 0;  // records
  RecordHeap heap_;
};

}  // namespace unilog::detail
