// Saving and loading a ByteTable.
#include <utility>

#include "libclient/core/types/byte_table.hpp"

namespace unilog::detail {

void ByteTable::save(Writer& out) const {
  out.length(size_);
  for_each_record([&](const Record& found) { found.save(out); });
}

// A few records at a time, so that their cache misses overlap.
void ByteTable::load(Reader& in) {
  constexpr std::uint64_t kFirstSample = 1024;     // of records, by which the places get their width
  constexpr std::uint64_t kMostTrusted = 1 << 24;  // a false count must not take the memory
  struct Pending {
    std::uint64_t hash;
    std::size_t key_size;
    std::size_t value_size;
  };
  std::array<Pending, 32> pending{};
  Writer strings;
  const std::uint64_t count = in.length();
  for (std::uint64_t loaded = 0; loaded < count;) {
    if (loaded >= kFirstSample && count > room_in(places_.count)) {
      const std::uint64_t keys = std::min(count, std::max(kMostTrusted, 4 * loaded));
      if (keys > 2 * room_in(places_.count) || keys == count) rebuild(keys);
    }
    std::size_t held = 0;
    strings.truncate();
    for (; held < pending.size() && loaded < count && strings.size() < 8192; ++held, ++loaded) {
      const std::uint64_t key_size = in.length();
      const std::uint64_t value_size = in.length();
      if (key_size > UINT32_MAX || value_size > UINT32_MAX) malformed("a key or a value is too long");
      const std::string_view both = in.raw(key_size + value_size);
      pending[held] = {hash_of(both.substr(0, key_size)), key_size, value_size};
      prefetch_tags(pending[held].hash);
      strings.raw(both);
    }
    for (std::size_t i = 0; i < held; ++i) prefetch(places_.at(places_.vacancy(pending[i].hash)));
    Reader next(strings.bytes());
    for (std::size_t i = 0; i < held; ++i) {
      const std::string_view key = next.raw(pending[i].key_size);
      store(key, pending[i].hash, next.raw(pending[i].value_size));
    }
  }
}

}  // namespace unilog::detail
