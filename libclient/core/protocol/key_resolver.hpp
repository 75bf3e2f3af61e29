// Finds what a key holds at some position of the log: what it held in a version of the shared table, and then
// the newer calls on that key, which are run by the type's own code.
#pragma once

#include <unordered_map>

#include "libclient/core/protocol/pending_calls.hpp"
#include "libclient/core/types/byte_table.hpp"
#include "shm_layout/table_view.hpp"

namespace unilog::detail {

inline Time time_of(std::int64_t nanoseconds) { return Time{std::chrono::nanoseconds{nanoseconds}}; }

// A function that returns false was passed by the keeper. Take a newer root, and start again.
class KeyResolver {
 public:
  // What a key holds. It may have expired.
  struct Held {
    bool present = false;
    std::int64_t end = shm::kNoEnd;
    std::string value;

    bool alive(std::int64_t now) const { return present && (end > now || end == shm::kNoEnd); }
  };

  KeyResolver(const shm::Log& log, shm::TableView& table, const KeyedType& keyed);

  const shm::Root& root() const { return root_; }
  PendingCalls& pending() { return pending_; }
  std::int64_t now() const { return std::max(root_.now, pending_.now()); }

  // Moves to the published version. Returns whether that is a new one.
  bool take_root() {
    if (table_.header().published.load() == count_ && pending_.position() >= root_.position) return false;
    return take_new_root();
  }

  // After every entry that `pending` has taken in.
  bool resolve(std::string_view key, std::uint64_t hash) {
    return resolve_from(key, hash, pending_.newest(hash));
  }
  // From the pending call `newest` back.
  bool resolve_from(std::string_view key, std::uint64_t hash, std::uint64_t newest) {
    return newest < pending_.oldest() ? look_up(key, hash) : replay(key, hash, newest);
  }
  // Runs a pending call on what is held, if the call is on this key.
  bool run(std::uint64_t number, std::string_view key);
  Held& held() { return cell_.held; }
  bool evicted() const { return cell_.evicted; }  // by the last call that was run

  // From a `hold` that succeeds until `let_go`, nothing is passed, and the version can be scanned.
  bool hold();
  void let_go();

 private:
  // The state that a call is run on: one key.
  struct Cell final : KeyedStore {
    std::optional<Item> find(std::string_view key) override;
    void store(std::string_view key, Item item) override;
    void set_end(std::string_view /*key*/, Time end) override { held.end = end.time_since_epoch().count(); }
    void erase(std::string_view /*key*/) override { held.present = false; }
    void evict(std::string_view key) override;
    void clear() override { refuse(); }
    std::uint64_t size() override { refuse(); }
    void for_each(const Visitor& /*visit*/) override { refuse(); }
    void expire(Time /*now*/) override {}
    Time deadline() override { return Time::max(); }
    [[noreturn]] static void refuse() { throw std::logic_error("a call on one key has used others"); }

    Held held;
    std::int64_t now = 0;
    bool stored = false;
    bool evicted = false;
  };

  // What a key held after a call, so that a busy key's calls are not run again and again.
  struct Memo {
    std::uint64_t number;
    Held held;
  };

  bool take_new_root();
  bool look_up(std::string_view key, std::uint64_t hash);
  void look_up_in_scan(std::string_view key);
  bool replay(std::string_view key, std::uint64_t hash, std::uint64_t newest);
  const Memo* memo_of(std::string_view key);

  shm::TableView& table_;
  const KeyedType& keyed_;
  std::uint64_t count_ = UINT64_MAX;  // of the root
  shm::Root root_;
  PendingCalls pending_;
  Cell cell_;
  std::unique_ptr<void, void (*)(void*)> state_;  // over the cell
  std::vector<std::uint64_t> chain_;
  std::unordered_map<std::string, Memo> memos_;
  std::uint64_t newest_memo_ = 0;
  std::string memo_key_;
  std::unique_ptr<shm::Pin> pin_;
  std::optional<ByteTable> offsets_;  // of a pinned version's records, once its index is gone
};

}  // namespace unilog::detail
