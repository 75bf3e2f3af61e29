// A futex on which processes sleep until something happens, and which costs nothing while nobody sleeps.
//
// Bit 0 says that somebody may be asleep; the rest counts wake-ups. There is no count of sleepers, which a
// killed one would leave wrong for ever: it costs the next notifier one system call, and no more. A notifier
// can be killed before it wakes anyone, so every sleep has a time limit.
#pragma once

#include <chrono>
#include <cstdint>

#include "shm_layout/atomic.hpp"

namespace unilog::shm {

// Defined by futex.cpp, or by the simulator.
void futex_wait(const void* word, std::uint32_t expected, std::chrono::nanoseconds limit);
void futex_wake_all(const void* word);
bool futex_wake_one(const void* word);  // whether there was one

class Event {
 public:
  // To sleep: `arm`, test the condition, `sleep`. To wake: make the condition true, `notify`. Each side
  // writes and then reads what the other wrote, so one of them sees the other.
  std::uint32_t arm() { return word_.fetch_or(1) | 1; }
  void sleep(std::uint32_t seen, std::chrono::nanoseconds limit) const { futex_wait(&word_, seen, limit); }
  void notify() {
    const std::uint32_t word = word_.load();
    if ((word & 1) != 0 && word_.cas(word, word + 1)) futex_wake_all(&word_);
  }
  // Wakes the one that has slept longest, and stays armed for the others.
  void notify_one() {
    if (armed() && !futex_wake_one(&word_)) notify();
  }

  // A process that sleeps on `peek()` does not ask for `notify`; only `ring` is sure to wake it.
  std::uint32_t peek() const { return word_.load(); }
  void ring() {
    word_.fetch_add(2);
    futex_wake_all(&word_);
  }

  bool armed() const { return (word_.load() & 1) != 0; }

 private:
  Atomic<std::uint32_t> word_;
};

}  // namespace unilog::shm
