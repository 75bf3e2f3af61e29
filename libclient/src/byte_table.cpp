#include "libclient/src/byte_table.hpp"

#include <sys/mman.h>

#include <cstdlib>
#include <new>

#include "libclient/src/system.hpp"

namespace unilog::detail {
namespace {

constexpr unsigned kNarrowest = 4;
constexpr std::size_t kMappedFrom = 1 << 20;

// At most seven eighths of the places are used or erased.
std::size_t room_in(std::size_t places) { return places / 8 * 7; }

std::size_t size_class(std::size_t key_size, std::size_t value_size) {
  const std::size_t bytes = 2 + key_size + value_size;
  return bytes <= 16 ? 0 : bytes <= 32 ? 1 : bytes <= 64 ? 2 : 3;
}

// Zeroed, and aligned to a cache line.
char* allocate(std::size_t size) {
  if (size < kMappedFrom)
    return static_cast<char*>(std::memset(operator new(size, std::align_val_t{64}), 0, size));
  void* const memory = mmap(nullptr, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (memory == MAP_FAILED) throw std::bad_alloc();
  madvise(memory, size, MADV_HUGEPAGE);  // only a wish
  return static_cast<char*>(memory);
}

}  // namespace

void ByteTable::Release::operator()(char* memory) const {
  if (size < kMappedFrom) return operator delete(memory, std::align_val_t{64});
  munmap(memory, size);
}

ByteTable::Places::Places(std::size_t count, unsigned shift)
    : count(count),
      shift(shift),
      memory(allocate((count << shift) + count), {(count << shift) + count}),
      tags(reinterpret_cast<std::uint8_t*>(at(count))) {}

std::size_t ByteTable::Places::vacancy(std::uint64_t hash) const {
  for (std::size_t group = home(hash), step = 0;; group = home(group + (step += kGroup))) {
    if (const unsigned free = match(group, kEmpty) | match(group, kErased))
      return group + std::countr_zero(free);
  }
}

// Changes nothing if it throws.
void ByteTable::Places::fill(std::size_t index, std::string_view key, std::string_view value) const {
  char* const place = at(index);
  if (2 + key.size() + value.size() <= std::size_t{1} << shift) {
    place[0] = static_cast<char>(key.size());
    place[1] = static_cast<char>(value.size());
  } else {
    const std::uint32_t sizes[] = {static_cast<std::uint32_t>(key.size()),
                                   static_cast<std::uint32_t>(value.size())};
    char* const block = new char[sizeof sizes + key.size() + value.size()];
    std::memcpy(block, sizes, sizeof sizes);
    place[0] = kOnHeap;
    std::memcpy(place + 8, &block, sizeof block);
  }
  char* const bytes = record(place).bytes;
  copy_short(bytes, key);
  copy_short(bytes + key.size(), value);
}

ByteTable::ByteTable() : places_(kGroup, kNarrowest), seed_(random_number()) {}

ByteTable::~ByteTable() {
  for (std::size_t at = 0; at < places_.count; ++at) {
    if (places_.used(at) && places_.at(at)[0] == kOnHeap) delete[] heap_block(places_.at(at));
  }
}

void ByteTable::reserve(std::size_t keys) {
  if (keys > room_in(places_.count)) rebuild(keys);
}

// The narrowest width that holds three quarters of the records, or else the narrowest of all.
void ByteTable::rebuild(std::size_t keys) {
  std::size_t count = kGroup;
  while (room_in(count) < keys) count *= 2;
  unsigned width = 0;
  for (std::size_t fitting = 0; width < 3 && (fitting += sizes_[width]) * 4 < size_ * 3;) ++width;
  Places fresh(count, kNarrowest + width % 3);

  // Records that go to the heap get their blocks first, so that running out of memory leaves the table whole.
  const auto too_long = [&](std::string_view key, std::string_view value) {
    return 2 + key.size() + value.size() > std::size_t{1} << fresh.shift;
  };
  for (std::size_t at = 0; fresh.shift < places_.shift && at < places_.count; ++at) {
    if (!places_.used(at) || places_.at(at)[0] == kOnHeap) continue;
    const Record old = record(places_.at(at));
    if (!too_long(old.key(), old.value())) continue;
    fresh.fill(0, old.key(), old.value());
    std::memcpy(places_.at(at), fresh.at(0), 16);
  }

  for (std::size_t at = 0; at < places_.count; ++at) {
    if (at + kGroup < places_.count && places_.used(at + kGroup)) prefetch_record(places_.at(at + kGroup));
    if (!places_.used(at)) continue;
    char* const place = places_.at(at);
    const Record old = record(place);
    const std::size_t to = fresh.vacancy(hash_of(old.key()));
    fresh.tags[to] = places_.tags[at];
    if (too_long(old.key(), old.value())) {
      std::memcpy(fresh.at(to), place, 16);
    } else {
      fresh.fill(to, old.key(), old.value());
      if (place[0] == kOnHeap) delete[] heap_block(place);
    }
  }
  places_ = std::move(fresh);
  erased_ = 0;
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

std::optional<std::string_view> ByteTable::search(std::string_view key, std::uint64_t hash) const {
  Record found{};
  return find(key, hash, found) != kMissing ? std::optional{found.value()} : std::nullopt;
}

void ByteTable::store(std::string_view key, std::uint64_t hash, std::string_view value) {
  usual_size_ = value.size();
  Record old{};
  std::size_t at = find(key, hash, old);
  if (at != kMissing) {
    if (old.value_size == value.size()) return copy_short(old.bytes + old.key_size, value);
    char* const block = places_.at(at)[0] == kOnHeap ? heap_block(places_.at(at)) : nullptr;
    places_.fill(at, key, value);
    delete[] block;
    --sizes_[size_class(old.key_size, old.value_size)];
  } else {
    // With a quarter to spare, so that erasing and inserting by turns does not rebuild it again and again.
    if (size_ + erased_ >= room_in(places_.count)) rebuild(size_ + size_ / 4 + 1);
    at = places_.vacancy(hash);
    places_.fill(at, key, value);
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
  if (places_.at(at)[0] == kOnHeap) delete[] heap_block(places_.at(at));
  // No search has gone past a group that still has an empty place.
  const bool passed = places_.match(at / kGroup * kGroup, kEmpty) == 0;
  places_.tags[at] = passed ? kErased : kEmpty;
  erased_ += passed ? 1 : 0;
  return true;
}

}  // namespace unilog::detail
