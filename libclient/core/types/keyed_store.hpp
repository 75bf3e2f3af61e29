// Where a keyed type keeps its state: a map from byte strings to byte strings, whose keys may expire.
//
// The type's methods are written once, against this interface. Behind it may be a replica's private tables,
// the keeper's side of the shared table, or a client's view of that table and the newer entries.
#pragma once

#include <functional>
#include <optional>
#include <span>
#include <string_view>
#include <unilog/bytes.hpp>
#include <unilog/type.hpp>

namespace unilog::detail {

// Its value lasts until the next call on the store.
struct Item {
  std::string_view value;
  Time end = Time::max();
};

// A key is missing once the time given to `expire` has reached its end, whenever its memory is freed.
class KeyedStore {
 public:
  using Visitor = std::function<void(std::string_view key, const Item& item)>;
  using Pair = std::pair<std::string_view, std::string_view>;  // a key and its value

  virtual ~KeyedStore() = default;

  virtual std::optional<Item> find(std::string_view key) = 0;
  virtual void store(std::string_view key, Item item) = 0;
  // In their order, with no ends.
  virtual void store_all(std::span<const Pair> pairs) {
    for (const Pair& pair : pairs) store(pair.first, {pair.second});
  }
  // These three are for a key that is there.
  virtual void set_end(std::string_view key, Time end) = 0;
  virtual void erase(std::string_view key) = 0;
  virtual void evict(std::string_view key) { erase(key); }
  virtual void clear() = 0;
  virtual std::uint64_t size() = 0;
  virtual void for_each(const Visitor& visit) = 0;

  virtual void expire(Time now) = 0;
  // When `expire` next has something to do.
  virtual Time deadline() = 0;

  // The keys are about to be used.
  virtual void prefetch(std::span<const std::string_view> /*keys*/) {}

  // Two tables: the values, and the encoded ends. Each is the number of records and then, for each, the key's
  // size, the value's size and both strings. They may hold keys that have expired.
  virtual void save(Writer& out);
  // Into an empty store.
  virtual void load(Reader& in);

  // The same bytes as `save` would have written at `begin_save`, while the store goes on changing. Unless a
  // store knows better, it saves them all at once and hands them out in slices.
  virtual void begin_save();
  virtual bool save_slice(Writer& out, std::size_t bytes);
  virtual void end_save();

 private:
  Writer saved_;
  std::size_t handed_out_ = 0;
};

inline void save_record(Writer& out, std::string_view key, std::string_view value) {
  out.length(key.size());
  out.length(value.size());
  out.raw(key);
  out.raw(value);
}

inline void save_end(Writer& out, std::string_view key, std::int64_t end) {
  save_record(out, key, {reinterpret_cast<const char*>(&end), sizeof end});
}

// The bytes that `Writer::length` takes.
inline std::uint64_t length_bytes(std::uint64_t length) { return (std::bit_width(length | 1) + 6) / 7; }

}  // namespace unilog::detail
