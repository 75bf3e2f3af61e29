// What the algorithms share: a part of a history, a finding about it, and a budget for the work.
#pragma once

#include <algorithm>
#include <charconv>
#include <chrono>
#include <limits>
#include <string_view>

#include "tools/check/check.hpp"

namespace unilog::check {

constexpr Time kNever = std::numeric_limits<Time>::max();

// A call, whose response may be set aside by moving its end to kNever.
struct Entry {
  const Call* call;
  Time start;
  Time end;

  bool known() const { return end != kNever; }
  bool is(std::string_view method) const { return call->method == method; }
};

using Part = std::vector<Entry>;

struct Finding {
  Verdict verdict = Verdict::kLinearizable;
  std::string reason;
  Part witness;

  bool passed() const { return verdict == Verdict::kLinearizable; }
  bool failed() const { return verdict == Verdict::kNotLinearizable; }
};

inline Finding violation(std::string reason, Part witness) {
  return {Verdict::kNotLinearizable, std::move(reason), std::move(witness)};
}

class Budget {
 public:
  explicit Budget(double seconds) : deadline_(now() + seconds) {}

  // A budget that ends after `seconds`, or with this one.
  Budget at_most(double seconds) const { return Budget(std::min(seconds, deadline_ - now())); }
  bool spent() const { return now() >= deadline_; }

 private:
  static double now() {
    return std::chrono::duration<double>(std::chrono::steady_clock::now().time_since_epoch()).count();
  }

  double deadline_;
};

// How long a witness is made smaller, once the verdict is known.
constexpr double kShrinkSeconds = 3;

// Removes ever shorter runs of items for as long as `fails` holds of the rest. If failing is monotone and the
// budget lasts, no single item of the result can be spared.
template <class Item, class Predicate>
std::vector<Item> shrink(std::vector<Item> items, const Budget& budget, const Predicate& fails) {
  for (std::size_t run = items.size(); run > 0; run = run == 1 ? 0 : (std::min(run, items.size()) + 1) / 2) {
    for (std::size_t at = 0; at < items.size() && !budget.spent();) {
      std::vector<Item> rest(items.data(), items.data() + at);
      rest.insert(rest.end(), items.data() + std::min(at + run, items.size()), items.data() + items.size());
      if (fails(rest)) {
        items = std::move(rest);
      } else {
        at += run;
      }
    }
  }
  return items;
}

template <class Item, class Key>
void sort_by(std::vector<Item>& items, const Key& key) {
  std::sort(items.begin(), items.end(), [&](const Item& a, const Item& b) { return key(a) < key(b); });
}

inline std::optional<std::int64_t> parse_integer(std::string_view text) {
  std::int64_t number = 0;
  const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), number);
  if (error != std::errc() || end != text.data() + text.size()) return std::nullopt;
  return number;
}

}  // namespace unilog::check
