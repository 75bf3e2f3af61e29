// State that goes away by itself.
#pragma once

#include <chrono>
#include <map>
#include <set>
#include <stdexcept>
#include <string>
#include <unilog/type.hpp>

namespace unilog::detail {

inline constexpr std::chrono::milliseconds kLongestLife = std::chrono::years{100};

inline Time end_of(std::chrono::milliseconds life, const Context& context) {
  if (life.count() <= 0 || life > kLongestLife || context.now() >= Time::max() - kLongestLife) {
    throw std::out_of_range("a life must be from 1 millisecond to 100 years");
  }
  return context.now() + life;
}

// A map from strings to values, each of which is kept until its field `Time end`.
template <class Value>
class Expiring {
 public:
  Expiring() = default;
  Expiring(Expiring&&) noexcept = default;
  Expiring& operator=(Expiring&&) noexcept = default;

  const Value* find(std::string_view key) const {
    const auto found = values_.find(key);
    return found != values_.end() ? &found->second : nullptr;
  }

  void put(std::string_view key, Value value) {
    auto found = values_.find(key);
    if (found == values_.end()) {
      found = values_.emplace(key, std::move(value)).first;
      by_end_.emplace(found->second.end, found->first);
      return;
    }
    auto node = by_end_.extract({found->second.end, key});
    node.value().first = value.end;
    by_end_.insert(std::move(node));
    found->second = std::move(value);
  }

  void erase(std::string_view key) {
    const auto found = values_.find(key);
    if (found == values_.end()) return;
    by_end_.erase({found->second.end, key});
    values_.erase(found);
  }

  std::uint64_t size() const { return values_.size(); }

  Time deadline() const { return by_end_.empty() ? Time::max() : by_end_.begin()->first; }
  void expire(Time now) {
    while (!by_end_.empty() && deadline() <= now) erase(by_end_.begin()->second);
  }

  void save(Writer& out) const { out.write(values_); }
  void load(Reader& in) {
    values_ = in.read<decltype(values_)>();
    for (const auto& [key, value] : values_) by_end_.emplace(value.end, key);
  }

 private:
  std::map<std::string, Value, std::less<>> values_;
  std::set<std::pair<Time, std::string_view>> by_end_;  // views of the keys above
};

}  // namespace unilog::detail
