// A keyed type's whole state as a client sees it: the shared table, the newer calls, and what the client's
// own batch has written so far. Nothing that is written to it is kept.
#pragma once

#include <exception>

#include "libclient/core/protocol/key_resolver.hpp"

namespace unilog::detail {

// A type's method takes any exception for its own. So during an attempt nothing here throws: the method goes
// on with an empty state, and `end_attempt` says that its result is void.
class TableOverlay final : public KeyedStore {
 public:
  struct Totals {
    std::uint64_t items = 0;
    std::uint64_t bytes = 0;
    std::uint64_t evicted = 0;
    std::int64_t deadline = shm::kNoEnd;  // from then on they may count keys that have expired
  };

  TableOverlay(shm::TableView& table, KeyResolver& keys) : table_(table), keys_(keys) {}

  // One call, or one batch, at the position that the resolver has reached.
  void begin_attempt(bool batch);
  // False if the keeper passed it. Throws what the attempt met.
  bool end_attempt();
  // The earliest time at which what the attempt saw may expire.
  std::int64_t earliest_end() const { return earliest_end_; }

  // Any number of reads, until `end_look`. Exceptions pass, and values last until the next attempt or look.
  // False if the keeper has passed the version.
  bool begin_look();
  void end_look();

  // Without a scan. Empty if the keeper has passed the version.
  std::optional<Totals> totals();

  std::optional<Item> find(std::string_view key) override;
  void store(std::string_view key, Item item) override;
  void set_end(std::string_view key, Time end) override;
  void erase(std::string_view key) override;
  void clear() override;
  std::uint64_t size() override;
  void for_each(const Visitor& visit) override;
  void expire(Time now) override { now_ = now.time_since_epoch().count(); }
  Time deadline() override { return Time::max(); }

 private:
  using Held = KeyResolver::Held;

  template <class Work>
  bool attempt(Work work);
  bool resolve(std::string_view key) { return keys_.resolve(key, hash(key, table_.seed())); }
  bool count(std::uint64_t number);
  bool scan(const Visitor& visit);

  shm::TableView& table_;
  KeyResolver& keys_;
  std::int64_t now_ = 0;
  std::int64_t earliest_end_ = shm::kNoEnd;
  bool passed_ = false;
  std::exception_ptr failure_;

  bool batch_ = false;
  bool cleared_ = false;  // by the batch
  std::unordered_map<std::string, Held> written_;

  bool looking_ = false;
  std::deque<std::string> looked_at_;

  Totals totals_;  // before the pending call `counted_`
  std::uint64_t counted_ = 0;
  std::uint64_t counted_version_ = UINT64_MAX;
};

}  // namespace unilog::detail
