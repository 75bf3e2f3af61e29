#pragma once

#include <chrono>
#include <optional>
#include <string>
#include <unilog/detail/kv_state.hpp>
#include <unilog/shared.hpp>
#include <vector>

namespace unilog {

// A map from byte strings to byte strings. shared.hpp says what a read, a write and a posted write can wait
// for and throw. A `life` must be from 1 millisecond to 100 years, or the method throws Error(rejected) and
// changes nothing.
//
// Unless its options name Access::replica or Access::shared, the handle picks between a replica and the copy
// that all processes share, and may change over at any call. With Settings::max_bytes the map is a cache:
// keys are evicted, and a write of an item that is larger than the limit throws Error(too_large). While
// shared memory is nearly full, a write that may add to the map throws Error(log_full). Neither has any
// effect.
class Kv : public Shared<detail::KvState> {
 public:
  using Shared::Shared;

  // A posted write that stores the value, and takes away the key's expiry.
  void put(std::string_view key, std::string_view value) {
    if (value.size() < detail::Session::kLongValue) [[likely]]
      return post<&State::put>(key, value);
    const detail::Session::Turn turn(session());
    session().store_long(key, value);
  }

  // A write that stores the value, and makes the key expire after `life`.
  void put(std::string_view key, std::string_view value, std::chrono::milliseconds life) {
    call<&State::put_for>(key, value, life);
  }

  // As `put`, but it returns false at once, with no effect, if the log is full.
  [[nodiscard]] bool try_put(std::string_view key, std::string_view value) {
    return try_post<&State::put>(key, value);
  }

  // A write that stores the value only if the key is missing, and returns whether it did. A key that it makes
  // expires after `life`, if that is given.
  bool put_if_absent(std::string_view key, std::string_view value,
                     std::optional<std::chrono::milliseconds> life = {}) {
    return call<&State::put_if_absent>(key, value, life);
  }

  // A read that returns the value, or nothing if the key is missing.
  std::optional<std::string> get(std::string_view key) {
    if (const State* state = if_current()) [[likely]]
      return std::optional<std::string>(state->get(key));
    const detail::Session::Turn turn(session());
    return std::optional<std::string>(session().find(key, nullptr));
  }

  // A read into a string whose memory is used again. Returns false, with `value` as it was, if the key is
  // missing.
  bool get(std::string_view key, std::string& value) {
    const auto take = [&](const auto& found) {
      if (!found) return false;
      if (value.size() != found->size()) value.resize(found->size());
      if (value.data() != found->data()) detail::copy_short(value.data(), *found);
      return true;
    };
    if (const State* state = if_current()) [[likely]]
      return take(state->get(key));
    const detail::Session::Turn turn(session());
    return take(session().find(key, &value));
  }

  // A read that returns a view of the value, or nothing if the key is missing. The view lasts until the next
  // call on this handle, and may be an argument of that call. With Access::threads or Access::remote it
  // throws Error(invalid_argument).
  std::optional<std::string_view> view(std::string_view key) {
    if (const State* state = if_current()) [[likely]]
      return state->get(key);
    if (access() == Access::threads)
      throw Error(Errc::invalid_argument, "another thread could end a view at any time; use get or read");
    if (access() == Access::remote)
      throw Error(Errc::invalid_argument, "a remote handle has no replica to look at");
    return session().find(key, nullptr);
  }

  // A write that removes the key, and returns whether it was there.
  bool del(std::string_view key) { return call<&State::del>(key); }

  // A write that adds to decimal text, from 0 for a missing key, and returns the sum. The expiry is kept. On
  // overflow, or if the value is no number, it throws Error(rejected) and changes nothing.
  std::int64_t incr(std::string_view key, std::int64_t amount = 1) { return call<&State::incr>(key, amount); }

  // The same, and a key that it makes expires after `life`. A key that is there keeps its expiry.
  std::int64_t incr(std::string_view key, std::int64_t amount, std::chrono::milliseconds life) {
    return call<&State::incr_for>(key, amount, life);
  }

  // A posted write that removes every key at once.
  void clear() { post<&State::clear>(); }

  // A write that stores `desired` only if the key has the value `expected`, and returns whether it did. The
  // expiry is kept.
  bool cas(std::string_view key, std::string_view expected, std::string_view desired) {
    return call<&State::cas>(key, expected, desired);
  }

  // A read that returns the number of keys.
  std::uint64_t size() { return call<&State::size>(); }

  // A write that makes the key expire after `life`. Returns false if the key is missing.
  bool expire(std::string_view key, std::chrono::milliseconds life) {
    return call<&State::expire_in>(key, life);
  }

  // Returns the time left, rounded up, or nothing if the key is missing or has no expiry. It is a write,
  // since it needs a logged time.
  std::optional<std::chrono::milliseconds> ttl(std::string_view key) { return call<&State::ttl>(key); }

  // A read that returns the first `limit` keys with this prefix, in byte order. It looks at every key.
  std::vector<std::string> keys(std::string_view prefix = {}, std::optional<std::uint64_t> limit = {}) {
    return call<&State::keys>(prefix, limit);
  }
};

}  // namespace unilog
