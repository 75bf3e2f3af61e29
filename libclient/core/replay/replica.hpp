// A private copy of an object, and the one replay loop. Clients, keepers and tools all apply entries here.
//
// An invocation of a decided method cannot be applied until its outcome, a later entry, is known. It waits in
// a queue, and so does everything after it, so that whoever computes the outcome sees the state that it will
// meet. The first outcome for it in the log counts, and any other is ignored.
#pragma once

#include <cstdint>
#include <deque>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "libclient/core/replay/entry.hpp"
#include "libclient/core/replay/response_sum.hpp"
#include "shm_layout/reader.hpp"

namespace unilog::detail {

// The most that the response to one entry may take. Every replica and every checkpoint keeps the last of each
// client. A larger one is dropped, and its entry is applied all the same.
inline constexpr std::size_t kLargestResponse = 16 << 20;

// What stands in for such a response reads as an exception whose message ends in a zero byte, as no other
// can.
inline bool was_dropped(std::string_view response) {
  return response.starts_with(kThrew) && response.ends_with('\0');
}

// To the keeper, whose code defines the object's methods, this is damage. A client may just be older.
struct UnknownMethod : Error {
  UnknownMethod(std::uint64_t position, unsigned method);
  // The error for a client.
  Error as_mismatch(const std::string& object) const;

 private:
  std::uint64_t position_;
  unsigned method_;
};

class KeyedStore;
struct KeyedType;

class Replica {
 public:
  static constexpr std::uint32_t kEverySlot = UINT32_MAX;
  static constexpr std::uint32_t kNoSlot = UINT32_MAX - 1;

  // The state before the first entry. It keeps the last response of `slot`.
  explicit Replica(const Type& type, std::uint32_t slot = kEverySlot);
  // The same with its state in a store that outlasts it. It is of no use once `apply` or `load` has thrown.
  Replica(const KeyedType& keyed, KeyedStore& store, std::uint32_t slot = kEverySlot);

  const Type& type() const { return *type_; }
  const void* state() const { return state_.get(); }
  std::uint64_t position() const { return position_; }  // entries applied or queued
  Time now() const { return now_; }
  Time deadline() const { return deadline_; }  // when the state next changes by itself, or Time::max()
  bool applying() const { return applying_; }  // the type's code is running on the entry at `position()`

  void keep_responses_of(std::uint32_t slot) { kept_slot_ = slot; }

  // From now on it computes the response to every call, and sums them. Loading starts a new sum.
  void sum_responses();
  ResponseSum* response_sum() { return sum_.get(); }

  // Applies the entries from `position()` on. If this throws, the replica starts again from nothing.
  void apply(shm::Run run);
  // Whether that has happened since the last time that this was asked.
  bool take_failure() { return std::exchange(failed_, false); }

  // The response to the entry at `position`, if that is the slot's last applied one that wanted any.
  std::optional<std::string_view> response(std::uint32_t slot, std::uint64_t position) const {
    if (slot >= responses_.size() || responses_[slot].after != position + 1) return std::nullopt;
    return responses_[slot].bytes.bytes();
  }

  // For a replica over a store, when that has come to hold so many entries by other means.
  void jump_to(std::uint64_t position, Time now);

  struct Response {
    std::uint64_t after = 0;  // 1 + the entry's position
    Writer bytes;
  };
  // The last of each slot.
  std::vector<Response>& responses() { return responses_; }

  // Appends the response of a read.
  void ask(std::uint8_t method, std::string_view arguments, Writer& out) const;

  // The position of the first entry that waits for its outcome.
  std::optional<std::uint64_t> undecided() const {
    return waiting_.empty() ? std::nullopt : std::optional{waiting_.front().position};
  }
  // Runs that entry's method, and makes the request that proposes its outcome in at most `limit` bytes.
  void propose_outcome(Request& request, std::size_t limit) const;

  // Everything but the position. Loading keeps the old content if it throws.
  void save(Writer& out) const;
  void load(Reader& in, std::uint64_t position);

  // `save` for a type that has `begin_save`: entries may be applied between the slices.
  void begin_save(Writer& out);
  bool save_slice(Writer& out, std::size_t bytes) { return type_->save_slice(state_.get(), out, bytes); }
  void end_save() { type_->end_save(state_.get()); }

  // Equal for equal states.
  std::uint64_t digest() const;

 private:
  using State = std::unique_ptr<void, void (*)(void*)>;
  struct Waiting {
    std::uint64_t position;
    std::string entry;
  };

  Replica(const Type& type, void* state, std::uint32_t slot);

  void prefetch(shm::Run run) const;
  bool store_all(const char*& entries, std::uint32_t count);
  void accept(const char* bytes);
  void accept_any(const char* bytes);
  void check(const Entry& entry) const;
  void execute(const Entry& entry, std::uint64_t position);
  void check_batch(std::string_view calls) const;
  void execute_batch(std::string_view calls, Context& context, Writer* out);
  void end_response(const shm::EntryHeader& header, Writer& out);
  Replica blank() const;
  void accept_outcome(std::string_view outcome);
  Writer* start_response(const shm::EntryHeader& header, std::uint64_t position);
  bool is_decided(std::uint8_t method) const;
  void refresh_deadline();
  void save_all_but_state(Writer& out) const;

  const Type* type_;
  State state_;
  const KeyedType* keyed_ = nullptr;  // these two only over a store
  KeyedStore* store_ = nullptr;
  std::size_t plain_methods_ = 0;
  std::uint8_t plain_flags_ = kRespond;
  std::uint64_t position_ = 0;
  Time now_{};
  Time deadline_ = Time::max();
  bool applying_ = false;
  bool failed_ = false;
  std::uint32_t kept_slot_;
  std::vector<Response> responses_;
  std::deque<Waiting> waiting_;
  std::unique_ptr<ResponseSum> sum_;
  Writer summed_;  // a response that is computed only for the sum
};

}  // namespace unilog::detail
