#pragma once

#include <map>
#include <optional>
#include <string>
#include <unilog/shared.hpp>

namespace unilog {
namespace detail {

struct ConsensusState {
  std::map<std::string, std::string, std::less<>> decisions;

  std::string_view propose(std::string key, std::string_view value) {
    return decisions.try_emplace(std::move(key), value).first->second;
  }
  std::optional<std::string_view> get(std::string_view key) const {
    const auto found = decisions.find(key);
    if (found == decisions.end()) return std::nullopt;
    return found->second;
  }
};

}  // namespace detail

template <>
inline constexpr auto type_of<detail::ConsensusState> =
    type("consensus", 1, method<&detail::ConsensusState::propose>("propose"),
         method<&detail::ConsensusState::get>("get"));

// One decision for each key, which stands for ever. shared.hpp says what a read, a write and a posted write
// can wait for and throw.
class Consensus : public Shared<detail::ConsensusState> {
 public:
  using Shared::Shared;

  // A write that returns the first value that anybody proposed for the key.
  std::string propose(std::string_view key, std::string_view value) {
    return call<&State::propose>(key, value);
  }

  // A read that returns the decision, or nothing while there is none.
  std::optional<std::string> get(std::string_view key) { return call<&State::get>(key); }
};

}  // namespace unilog
