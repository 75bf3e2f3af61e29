// The places of discarded records of one class, in the order in which they can be used again.
//
// Every write takes one and adds one, and the steps of a std::deque would be much of its cost.
#pragma once

#include <cstdint>
#include <vector>

namespace unilog::daemon {

struct Hole {
  std::uint64_t offset;
  std::uint64_t version;  // in which it was discarded
};

class HoleQueue {
 public:
  std::size_t size() const { return end_ - first_; }
  const Hole& operator[](std::size_t index) const { return ring_[(first_ + index) & mask_]; }

  Hole pop_front() { return ring_[first_++ & mask_]; }
  void push_back(Hole hole) {
    if (size() >= mask_) grow();
    ring_[end_++ & mask_] = hole;
  }
  void push_front(Hole hole) {
    if (size() >= mask_) grow();
    ring_[--first_ & mask_] = hole;
  }

  // It also gives back the memory that the others do not need.
  template <class Unwanted>
  void erase_if(Unwanted unwanted) {
    HoleQueue kept;
    for (std::size_t i = 0; i < size(); ++i) {
      if (!unwanted((*this)[i])) kept.push_back((*this)[i]);
    }
    *this = std::move(kept);
  }

 private:
  [[gnu::noinline]] void grow() {
    std::vector<Hole> larger(2 * (mask_ + 1));
    for (std::size_t i = 0; i < size(); ++i) larger[i] = (*this)[i];
    end_ = size();
    first_ = 0;
    mask_ = larger.size() - 1;
    ring_ = std::move(larger);
  }

  std::vector<Hole> ring_;
  std::size_t mask_ = 0;
  std::size_t first_ = 0;  // these two may wrap
  std::size_t end_ = 0;
};

}  // namespace unilog::daemon
