#include "libclient/core/types/byte_table.hpp"

#include <utility>

#include "libclient/core/os/system.hpp"

namespace unilog::detail {
namespace {

constexpr unsigned kNarrowest = 4;
constexpr std::size_t kSmallestToShrink = 8192;  // places

std::size_t size_class(std::size_t key_size, std::size_t value_size) {
  const std::size_t bytes = 2 + key_size + value_size;
  return bytes <= 16 ? 0 : bytes <= 32 ? 1 : bytes <= 64 ? 2 : 3;
}

}  // namespace

ByteTable::Places::Places(std::size_t count, unsigned shift)
    : count(count),
      shift(shift),
      memory(allocate_pages((count << shift) + count * sizeof(Tag), 64)),
      tags(reinterpret_cast<Tag*>(at(count))) {}

std::size_t ByteTable::Places::vacancy(std::uint64_t hash) const {
  for (std::size_t group = home(hash), step = 0;; group = home(group + (step += kGroup))) {
    if (const unsigned free = match(group, kEmpty) | match(group, kErased))
      return group + std::countr_zero(free);
  }
}

ByteTable::ByteTable() : places_(kGroup, kNarrowest), seed_(random_number()) {}

ByteTable::~ByteTable() {
  for (std::size_t at = 0; at < places_.count && outside_slabs_ > 0; ++at) {
    if (places_.used(at) && places_.at(at)[0] == kOnHeap) release(heap_block(places_.at(at)));
  }
}

// Changes nothing if it throws.
void ByteTable::fill(char* place, bool fits, std::uint64_t hash, std::string_view key,
                     std::string_view value) {
  if (fits) {
    place[0] = static_cast<char>(key.size());
    place[1] = static_cast<char>(value.size());
  } else {
    const std::uint32_t sizes[] = {static_cast<std::uint32_t>(key.size()),
                                   static_cast<std::uint32_t>(value.size())};
    const std::size_t size = kBlockHeader + key.size() + value.size();
    char* const block = heap_.allocate(size);
    if (size > RecordHeap::kLargestInSlab) ++outside_slabs_;
    std::memcpy(block, sizes, sizeof sizes);
    const std::uint64_t mark = hash << 8 | kOnHeap;
    std::memcpy(place, &mark, sizeof mark);
    std::memcpy(place + 8, &block, sizeof block);
  }
  char* const bytes = record(place).bytes;
  copy_short(bytes, key);
  copy_short(bytes + key.size(), value);
}

void ByteTable::release(char* block) {
  std::uint32_t sizes[2];
  std::memcpy(sizes, block, sizeof sizes);
  const std::size_t size = kBlockHeader + sizes[0] + sizes[1];
  if (size > RecordHeap::kLargestInSlab) --outside_slabs_;
  heap_.release(block, size);
}

// The narrowest width that holds three quarters of the records, or else the narrowest of all.
void ByteTable::rebuild(std::size_t keys) {
  std::size_t count = kGroup;
  while (room_in(count) < keys) count *= 2;
  unsigned width = 0;
  for (std::size_t fitting = 0; width < 3 && (fitting += sizes_[width]) * 4 < size_ * 3;) ++width;
  Places fresh(count, kNarrowest + width % 3);

  // Records that go to the heap get their blocks first, so that running out of memory leaves the table whole.
  for (std::size_t at = 0; fresh.shift < places_.shift && at < places_.count; ++at) {
    if (!places_.used(at) || places_.at(at)[0] == kOnHeap) continue;
    const Record old = record(places_.at(at));
    if (fresh.fits(old.size())) continue;
    char moved[16];
    fill(moved, false, hash_of(old.key()), old.key(), old.value());
    std::memcpy(places_.at(at), moved, sizeof moved);
  }

  for (std::size_t at = 0; at < places_.count; ++at) {
    if (!places_.used(at)) continue;
    char* const place = places_.at(at);
    const bool on_heap = place[0] == kOnHeap;
    std::uint64_t mark = 0;
    std::memcpy(&mark, place, sizeof mark);
    const std::uint64_t hash = on_heap ? mark >> 8 : hash_of(record(place).key());
    const std::size_t to = fresh.vacancy(hash);
    fresh.tags[to] = places_.tags[at];
    if (on_heap && (fresh.shift <= places_.shift || !fresh.fits(record(place).size()))) {
      std::memcpy(fresh.at(to), place, 16);
      continue;
    }
    char* const block = on_heap ? heap_block(place) : nullptr;
    const Record old = record(place);
    fill(fresh.at(to), true, hash, old.key(), old.value());
    if (on_heap) release(block);
  }
  places_ = std::move(fresh);
  erased_ = 0;
}

void ByteTable::swap(ByteTable& other) {
  std::swap(places_, other.places_);
  std::swap(size_, other.size_);
  std::swap(erased_, other.erased_);
  std::swap(usual_size_, other.usual_size_);
  std::swap(sizes_, other.sizes_);
  std::swap(seed_, other.seed_);
  std::swap(outside_slabs_, other.outside_slabs_);
  std::swap(heap_, other.heap_);
}

inline std::size_t ByteTable::find(std::string_view key, std::uint64_t hash, Record& found) const {
  for (std::size_t group = places_.home(hash), step = 0;; group = places_.home(group + (step += kGroup))) {
    for (unsigned matches = places_.match(group, tag_of(hash)); matches != 0; matches &= matches - 1) {
      const std::size_t at = group + std::countr_zero(matches);
      found = record(places_.at(at));
      if (found.key_size == key.size() && same(found.bytes, key)) return at;
    }
    if (places_.match(group, kEmpty) != 0) return kMissing;
  }
}

std::optional<std::string_view> ByteTable::search(std::string_view key) const {
  const std::uint64_t hash = hash_of(key);
  if (const char* value = guess(key, hash, usual_size_)) return std::string_view(value, usual_size_);
  Record found{};
  return find(key, hash, found) != kMissing ? std::optional{found.value()} : std::nullopt;
}

void ByteTable::store(std::string_view key, std::string_view value) {
  const std::uint64_t hash = hash_of(key);
  if (char* old = guess(key, hash, value.size())) return copy_short(old, value);
  store(key, hash, value);
}

void ByteTable::store(std::string_view key, std::uint64_t hash, std::string_view value) {
  usual_size_ = value.size();
  Record old{};
  std::size_t at = find(key, hash, old);
  if (at != kMissing) {
    if (old.value_size == value.size()) return copy_short(old.bytes + old.key_size, value);
    char* const block = places_.at(at)[0] == kOnHeap ? heap_block(places_.at(at)) : nullptr;
    fill(places_.at(at), places_.fits(key.size() + value.size()), hash, key, value);
    if (block != nullptr) release(block);
    --sizes_[size_class(old.key_size, old.value_size)];
  } else {
    // With a quarter to spare, so that erasing and inserting by turns does not rebuild it again and again.
    if (size_ + erased_ >= room_in(places_.count)) rebuild(size_ + size_ / 4 + 1);
    at = places_.vacancy(hash);
    fill(places_.at(at), places_.fits(key.size() + value.size()), hash, key, value);
    if (std::exchange(places_.tags[at], tag_of(hash)) == kErased) --erased_;
    ++size_;
  }
  ++sizes_[size_class(key.size(), value.size())];
}

bool ByteTable::erase(std::string_view key) {
  Record found{};
  const std::size_t at = find(key, hash_of(key), found);
  if (at == kMissing) return false;
  --sizes_[size_class(found.key_size, found.value_size)];
  --size_;
  if (places_.at(at)[0] == kOnHeap) release(heap_block(places_.at(at)));
  // No search has gone past a group that still has an empty place.
  const bool passed = places_.match(at / kGroup * kGroup, kEmpty) == 0;
  places_.tags[at] = passed ? kErased : kEmpty;
  erased_ += passed ? 1 : 0;
  if (places_.count < kSmallestToShrink || size_ >= places_.count / 32) return true;
  ByteTable smaller;
  for_each([&](std::string_view kept, std::string_view value) { smaller.store(kept, value); });
  swap(smaller);
  return true;
}

}  // namespace unilog::detail
