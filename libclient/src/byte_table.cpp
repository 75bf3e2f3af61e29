#include "libclient/src/byte_table.hpp"

#include <bit>
#include <new>

#include "libclient/src/system.hpp"

namespace unilog::detail {
namespace {

constexpr std::size_t kSmallestIndex = 16;

// At most five eighths of the index are in use.
std::size_t places_for(std::size_t keys) { return keys * 8 / 5 + 1; }

}  // namespace

ByteTable::ByteTable() : index_(kSmallestIndex), mask_(kSmallestIndex - 1), seed_(random_number()) {}

ByteTable::~ByteTable() {
  for (const std::uint64_t word : index_) std::free(record(word));
}

void ByteTable::reserve(std::size_t keys) {
  if (places_for(keys) <= index_.size()) return;
  std::vector<std::uint64_t> larger(std::bit_ceil(places_for(keys)));
  const std::size_t mask = larger.size() - 1;
  for_each([&](std::string_view key, std::string_view /*value*/) {
    const std::uint64_t hash = hash_of(key);
    std::size_t at = hash & mask;
    while (larger[at] != 0) at = (at + 1) & mask;
    larger[at] = (hash & ~kAddressMask) | (reinterpret_cast<std::uint64_t>(key.data()) - sizeof(Record));
  });
  index_ = std::move(larger);
  mask_ = mask;
}

void ByteTable::replace(std::size_t at, std::uint64_t hash, std::string_view key, std::string_view value) {
  if (index_[at] == 0 && places_for(size_ + 1) > index_.size()) {
    reserve(size_ + 1);
    at = find(key, hash);
  }
  void* const memory = std::malloc(sizeof(Record) + key.size() + value.size());
  const auto address = reinterpret_cast<std::uint64_t>(memory);
  // Linux gives addresses above 48 bits only to a program that asks for them.
  if (memory == nullptr || address > kAddressMask) {
    std::free(memory);
    throw std::bad_alloc();
  }
  auto* const fresh =
      new (memory) Record{static_cast<std::uint32_t>(key.size()), static_cast<std::uint32_t>(value.size())};
  std::copy(value.begin(), value.end(), std::copy(key.begin(), key.end(), fresh->bytes()));
  if (index_[at] == 0) ++size_;
  std::free(record(index_[at]));
  index_[at] = (hash & ~kAddressMask) | address;
}

bool ByteTable::erase(std::string_view key) {
  std::size_t hole = find(key, hash_of(key));
  if (index_[hole] == 0) return false;
  std::free(record(index_[hole]));
  --size_;
  // Moves back each later word whose probe would otherwise end at the hole.
  for (std::size_t at = (hole + 1) & mask_; index_[at] != 0; at = (at + 1) & mask_) {
    const std::size_t home = hash_of(record(index_[at])->key()) & mask_;
    if (((at - home) & mask_) >= ((at - hole) & mask_)) {
      index_[hole] = index_[at];
      hole = at;
    }
  }
  index_[hole] = 0;
  return true;
}

}  // namespace unilog::detail
