#pragma once

#include <algorithm>
#include <array>
#include <bit>
#include <chrono>
#include <cmath>
#include <cstdint>

namespace bench {

/// Durations in nanoseconds, to within 1.6%. It holds no pointers, so it can live in shared memory.
class Histogram {
 public:
  void record(std::chrono::nanoseconds duration) {
    const auto value = static_cast<std::uint64_t>(duration.count());
    const std::uint64_t shift = std::bit_width(value / (2 * kSteps));
    ++counts_[shift * kSteps + (value >> shift)];
    ++total_;
    longest_ = std::max(longest_, value);
  }

  void merge(const Histogram& other) {
    for (std::size_t i = 0; i < counts_.size(); ++i) counts_[i] += other.counts_[i];
    total_ += other.total_;
    longest_ = std::max(longest_, other.longest_);
  }

  double longest() const { return static_cast<double>(longest_); }

  /// The upper edge of the bucket that holds this percentile.
  double percentile(double percent) const {
    const auto rank = static_cast<std::uint64_t>(std::ceil(static_cast<double>(total_) * percent / 100));
    std::uint64_t seen = 0;
    for (std::uint64_t i = 0; i < counts_.size(); ++i) {
      seen += counts_[i];
      if (seen < rank) continue;
      const std::uint64_t shift = std::max(i / kSteps, std::uint64_t{1}) - 1;
      return static_cast<double>(std::min(longest_, ((i - shift * kSteps + 1) << shift) - 1));
    }
    return longest();
  }

 private:
  static constexpr std::uint64_t kSteps = 64;  // Buckets for each doubling.

  std::array<std::uint64_t, 64 * kSteps> counts_{};
  std::uint64_t total_ = 0;
  std::uint64_t longest_ = 0;
};

}  // namespace bench
