// A keyed type's state in one process's own memory.
#pragma once

#include <set>
#include <string>

#include "libclient/core/types/byte_table.hpp"
#include "libclient/core/types/keyed_store.hpp"

namespace unilog::detail {

class PrivateStore final : public KeyedStore {
 public:
  // Whether `values` alone says what is there; and whether it is all that a write has to change.
  bool reads_plainly() const { return !overdue_; }
  bool writes_plainly() const { return by_end_.empty(); }
  ByteTable& values() { return values_; }

  std::optional<Item> find(std::string_view key) override;
  void store(std::string_view key, Item item) override;
  void set_end(std::string_view key, Time end) override;
  void erase(std::string_view key) override;
  void clear() override;
  std::uint64_t size() override;
  void for_each(const Visitor& visit) override;
  void expire(Time now) override;
  Time deadline() override { return by_end_.empty() ? Time::max() : by_end_.begin()->first; }
  void prefetch(std::span<const std::string_view> keys) override;
  void save(Writer& out) override;
  void load(Reader& in) override;

 private:
  Time end_of(std::string_view key) const;

  ByteTable values_;
  bool overdue_ = false;  // some keys have expired and are still in the tables
  ByteTable ends_;        // of the keys that expire: an encoded Time
  std::set<std::pair<Time, std::string>> by_end_;
  Time now_{};
};

}  // namespace unilog::detail
