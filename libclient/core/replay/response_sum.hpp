// A running sum of the hashes of a replica's responses. Two replicas that give the same responses to a
// stretch of entries gain the same amount over it, wherever each of them started.
#pragma once

#include <algorithm>
#include <array>
#include <cstdint>
#include <optional>

namespace unilog::detail {

class ResponseSum {
 public:
  explicit ResponseSum(std::uint64_t start) : start_(start), recent_{{{start, 0}}} {}

  std::uint64_t start() const { return start_; }
  std::uint32_t value() const { return recent_[newest_ % kKept].sum; }

  void add(std::uint64_t position, std::uint32_t hash) {
    const std::uint32_t sum = value() + hash;
    recent_[++newest_ % kKept] = {position + 1, sum};
    if (position < watched_.count) watched_.sum = sum;
  }

  // The sum after `count` entries, which the replica has applied. Empty if that is too long ago.
  std::optional<std::uint32_t> after(std::uint64_t count) const {
    if (count < start_) return std::nullopt;
    if (count == start_) return 0;
    if (count == watched_.count) return watched_.sum;
    for (std::uint64_t back = 0; back <= std::min(newest_, kKept - 1); ++back) {
      if (const Step& step = recent_[(newest_ - back) % kKept]; step.count <= count) return step.sum;
    }
    return std::nullopt;
  }

  // Keeps the sum after `count` entries, which the replica has not passed, however far it then goes.
  void watch(std::uint64_t count) { watched_ = {count, value()}; }

 private:
  static constexpr std::uint64_t kKept = 256;
  struct Step {
    std::uint64_t count;
    std::uint32_t sum;
  };

  std::uint64_t start_;
  std::array<Step, kKept> recent_;
  std::uint64_t newest_ = 0;
  Step watched_{};
};

}  // namespace unilog::detail
