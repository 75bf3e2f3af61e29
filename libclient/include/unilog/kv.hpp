#pragma once

#include <chrono>
#include <optional>
#include <string>
#include <unilog/detail/kv_state.hpp>
#include <unilog/shared.hpp>
#include <vector>

namespace unilog {

// A map from byte strings to byte strings.
class Kv : public Shared<detail::KvState> {
 public:
  using Shared::Shared;

  // Also takes away the key's expiry.
  void put(std::string_view key, std::string_view value) { post<&State::put>(key, value); }

  // The key goes after `life`, which must be positive.
  void put(std::string_view key, std::string_view value, std::chrono::milliseconds life) {
    call<&State::put_for>(key, value, life);
  }

  // False at once, with no effect, if the log is full.
  [[nodiscard]] bool try_put(std::string_view key, std::string_view value) {
    return try_post<&State::put>(key, value);
  }

  // False, with no effect, if the key is there. A key that this makes goes after `life`.
  bool put_if_absent(std::string_view key, std::string_view value,
                     std::optional<std::chrono::milliseconds> life = {}) {
    return call<&State::put_if_absent>(key, value, life);
  }

  std::optional<std::string> get(std::string_view key) { return call<&State::get>(key); }

  // The same into a string whose memory is used again. False, with `value` as it was, if the key is missing.
  bool get(std::string_view key, std::string& value) {
    const auto take = [&](const auto& found) {
      if (!found) return false;
      if (value.size() != found->size()) value.resize(found->size());
      detail::copy_short(value.data(), *found);
      return true;
    };
    if (access() == Access::remote) return take(get(key));
    return read_with<&State::get>(
        [&](const State& state, std::string_view own) { return take(state.get(own)); }, key);
  }

  // `get` without the copy. The view lasts until the next call on this handle, and may be an argument of that
  // call. It is not for Access::threads.
  std::optional<std::string_view> view(std::string_view key) {
    if (access() == Access::threads) {
      throw Error(Errc::invalid_argument, "another thread could end a view at any time; use get or read");
    }
    return read_with<&State::get>([](const State& state, std::string_view own) { return state.get(own); },
                                  key);
  }

  bool del(std::string_view key) { return call<&State::del>(key); }

  // Adds to decimal text, from 0 for a missing key, and returns the new value. Overflow, or a value that is
  // no number, is an error that changes nothing.
  std::int64_t incr(std::string_view key, std::int64_t amount = 1) { return call<&State::incr>(key, amount); }

  bool cas(std::string_view key, std::string_view expected, std::string_view desired) {
    return call<&State::cas>(key, expected, desired);
  }

  std::uint64_t size() { return call<&State::size>(); }

  // False if the key is missing.
  bool expire(std::string_view key, std::chrono::milliseconds life) {
    return call<&State::expire_in>(key, life);
  }

  // The time left. Empty if the key is missing or has no expiry.
  std::optional<std::chrono::milliseconds> ttl(std::string_view key) { return call<&State::ttl>(key); }

  // The first keys with this prefix, in byte order. It looks at every key.
  std::vector<std::string> keys(std::string_view prefix = {}, std::optional<std::uint64_t> limit = {}) {
    return call<&State::keys>(prefix, limit);
  }
};

}  // namespace unilog
