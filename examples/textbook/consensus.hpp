// Consensus on a pointer: each process proposes at most once, and all get the same one of the proposals.
#pragma once

#include <atomic>
#include <limits>

namespace textbook {

// Compare-and-swap decides among any number of processes.
template <class T>
class CasConsensus {
 public:
  static constexpr unsigned kMaxProcesses = std::numeric_limits<unsigned>::max();

  T* decide(unsigned /*process*/, T* proposal) {
    T* winner = nullptr;
    return decided_.compare_exchange_strong(winner, proposal) ? proposal : winner;
  }

 private:
  std::atomic<T*> decided_{nullptr};
};

// Test-and-set tells a loser only that it lost. That names the winner among two processes, and no more.
template <class T>
class TestAndSetConsensus {
 public:
  static constexpr unsigned kMaxProcesses = 2;

  T* decide(unsigned process, T* proposal) {
    proposals_[process] = proposal;  // first, so that a loser finds the winner's
    return taken_.test_and_set() ? proposals_[1 - process].load() : proposal;
  }

 private:
  std::atomic<T*> proposals_[2] = {};
  std::atomic_flag taken_;
};

}  // namespace textbook
