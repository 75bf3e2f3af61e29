#pragma once

#include <deque>
#include <optional>
#include <string>
#include <unilog/shared.hpp>
#include <unordered_map>

namespace unilog {
namespace detail {

// The order of the members is part of the state, since `take` picks by place.
class SetState {
 public:
  SetState() = default;
  SetState(SetState&&) = default;
  SetState& operator=(SetState&&) = default;

  bool add(std::string_view value) {
    if (contains(value)) return false;
    const std::size_t place = members_.size();
    places_.emplace(members_.emplace_back(value), place);
    return true;
  }
  bool remove(std::string_view value) {
    const auto found = places_.find(value);
    if (found == places_.end()) return false;
    extract(found->second);
    return true;
  }
  bool contains(std::string_view value) const { return places_.contains(value); }
  std::optional<std::string> take(Context& context) {
    if (members_.empty()) return std::nullopt;
    return extract(context.random() % members_.size());
  }
  std::uint64_t size() const { return members_.size(); }

  void save(Writer& out) const { out.write(members_); }
  void load(Reader& in) {
    for (std::uint64_t left = in.length(); left > 0; --left) add(in.read<std::string_view>());
  }

 private:
  // The last member fills the hole.
  std::string extract(std::size_t place) {
    places_.erase(members_[place]);
    std::string taken = std::move(members_[place]);
    if (place + 1 < members_.size()) {
      auto node = places_.extract(members_.back());
      node.key() = members_[place] = std::move(members_.back());
      node.mapped() = place;
      places_.insert(std::move(node));
    }
    members_.pop_back();
    return taken;
  }

  std::deque<std::string> members_;  // a deque never moves them, so the views below stay valid
  std::unordered_map<std::string_view, std::size_t> places_;
};

}  // namespace detail

template <>
inline constexpr auto type_of<detail::SetState> =
    type("set", 1, method<&detail::SetState::add>("add"), method<&detail::SetState::remove>("remove"),
         method<&detail::SetState::contains>("contains"), method<&detail::SetState::take>("take"),
         method<&detail::SetState::size>("size"));

// A set of byte strings. shared.hpp says what a read, a write and a posted write can wait for and throw.
class Set : public Shared<detail::SetState> {
 public:
  using Shared::Shared;

  // A write that adds the value. Returns false if it was a member already.
  bool add(std::string_view value) { return call<&State::add>(value); }

  // A write that removes the value. Returns false if it was no member.
  bool remove(std::string_view value) { return call<&State::remove>(value); }

  // A read that returns whether the value is a member.
  bool contains(std::string_view value) { return call<&State::contains>(value); }

  // A write that removes and returns a member picked at random, or returns nothing if the set is empty.
  std::optional<std::string> take() { return call<&State::take>(); }

  // A read that returns the number of members.
  std::uint64_t size() { return call<&State::size>(); }
};

}  // namespace unilog
