// The truth about a `kv`. The type's methods run on a std::map, of which there is a copy for each position.
#pragma once

#include <deque>
#include <unilog/detail/kv_state.hpp>

#include "libclient/core/types/keyed_type.hpp"
#include "tests/sim/oracle.hpp"

namespace unilog::sim {

// It drops a key as soon as that has expired.
class PlainStore final : public detail::KeyedStore {
 public:
  struct Held {
    std::string value;
    Time end;
    bool operator==(const Held&) const = default;
  };
  using Items = std::map<std::string, Held, std::less<>>;

  std::optional<detail::Item> find(std::string_view key) override;
  void store(std::string_view key, detail::Item item) override;
  void set_end(std::string_view key, Time end) override { items.find(key)->second.end = end; }
  void erase(std::string_view key) override { items.erase(items.find(key)); }
  void clear() override { items.clear(); }
  std::uint64_t size() override { return items.size(); }
  void for_each(const Visitor& visit) override;
  void expire(Time time) override;
  Time deadline() override;

  Items items;
  Time now{};
};

class KvOracle final : public Oracle {
 public:
  using Oracle::Oracle;

  const detail::Type& type() const override { return detail::keyed_kv().type; }
  std::uint64_t digest() const override { return digest_after(tail()); }

  Call& invoke(Call call, const detail::Request& request);

  // These are of the state after so many entries.
  PlainStore& after(std::uint64_t entries) const;
  std::uint64_t digest_after(std::uint64_t entries) const;
  std::string answer_after(std::uint64_t entries, detail::Call read) const;

 private:
  void accept(const detail::Entry& entry) override;
  bool agrees_with(const detail::Replica& replica) const override;
  void check_eviction(const detail::Entry& entry) const;
  void run(PlainStore& store, detail::Call call, Writer& out) const;

  std::deque<Call> invoked_;
  mutable std::deque<PlainStore> states_{1};  // a store has no const methods
};

}  // namespace unilog::sim
