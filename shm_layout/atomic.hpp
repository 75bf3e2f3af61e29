// The only way in which any process touches shared memory.
//
// Every access passes `step()`, which is empty unless UNILOG_SIMULATION is defined. The simulator defines it,
// and so decides who runs next, who dies and who pauses at each access of the production code.
#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <stdexcept>

namespace unilog::shm {

// The safeguards that the simulator can switch off, one at a time, to show that the tests notice.
enum class Bug {
  none,
  no_helping,
  no_settle,
  no_floor_recheck,
  no_ticket,
  no_headroom,
  no_validation,
  no_epoch_check,
  no_table_validation,
  no_old_versions,
  no_pin_recheck,
  no_undo,
  no_second_grace,
  no_life_check,
  no_orphan_wait
};

#ifdef UNILOG_SIMULATION
void step();
void touch(const void* address, std::size_t size);  // checks that there is memory behind it
bool planted(Bug bug);
inline void spin(unsigned /*pauses*/) {}
#else
inline void step() {}
inline void touch(const void* /*address*/, std::size_t /*size*/) {}
constexpr bool planted(Bug /*bug*/) { return false; }
inline void spin(unsigned pauses) {
  for (unsigned i = 0; i < pauses; ++i) {
#if defined(__x86_64__)
    __builtin_ia32_pause();
#elif defined(__aarch64__)
    asm volatile("isb");
#endif
  }
}
#endif

// Asks for a cache line as its writer. The builtin asks only to read it, unless the compiler is told of a
// newer processor; every x86-64 takes this instruction, if only as a no-op.
inline void prefetch_to_write(const void* address) {
#if defined(__x86_64__)
  asm volatile("prefetchw (%0)" : : "r"(address));
#else
  __builtin_prefetch(address, 1);
#endif
}

// The segment holds something that the protocol cannot have written.
struct Damaged : std::runtime_error {
  using std::runtime_error::runtime_error;
};

// A protocol word. All accesses are sequentially consistent, so what is proved of interleavings holds on any
// processor. That is free on the hot path, which has only loads and one CAS.
template <class T>
class Atomic {
 public:
  T load() const {
    step();
    touch(this, sizeof(T));
    return value_.load();
  }
  void store(T value) {
    step();
    value_.store(value);
  }
  // For a word with one writer, who needs only that its earlier writes are seen first. A full store would
  // also wait for all of their cache misses.
  void release(T value) {
    step();
    touch(this, sizeof(T));
    value_.store(value, std::memory_order_release);
  }
  bool cas(T expected, T desired) {
    step();
    return value_.compare_exchange_strong(expected, desired);
  }
  T fetch_add(T amount) {
    step();
    return value_.fetch_add(amount);
  }
  T fetch_or(T bits) {
    step();
    return value_.fetch_or(bits);
  }

 private:
  static_assert(std::atomic<T>::is_always_lock_free);
  std::atomic<T> value_{};
};
using Word = Atomic<std::uint64_t>;

// A hint or a statistic. Relaxed is enough: a stale value costs time or accuracy, never safety.
class Hint {
 public:
  std::uint64_t get() const {
    step();
    return value_.load(std::memory_order_relaxed);
  }
  void set(std::uint64_t value) {
    step();
    value_.store(value, std::memory_order_relaxed);
  }
  // For a hint with one writer. Returns the new value.
  std::uint64_t increment() {
    const std::uint64_t next = get() + 1;
    set(next);
    return next;
  }

 private:
  std::atomic<std::uint64_t> value_{0};
};

// Plain bytes move as under a sequence lock: a copy may be torn, and is used only after it is validated.
inline void copy_bytes(void* to, const void* from, std::size_t size) {
  step();
  touch(from, size);
  touch(to, size);
  std::memcpy(to, from, size);
}

// The same for a node, whose size is a multiple of 8. Most are short, and a call would cost more than the
// copy.
inline void copy_node_bytes(char* to, const char* from, std::size_t size) {
  if (size > 64 || size < 16) return copy_bytes(to, from, size);
  step();
  touch(from, size);
  touch(to, size);
  std::memcpy(to, from, 16);
  if (size > 32) std::memcpy(to + 16, from + 16, 16);
  if (size > 48) std::memcpy(to + 32, from + 32, 16);
  std::memcpy(to + size - 16, from + size - 16, 16);
}

// Ends a reader's copying. Pairs with `fence_before_reuse`: a reader that saw a byte of a chunk's next life
// also sees the floor that allowed the reuse.
inline void fence_after_copy() { std::atomic_thread_fence(std::memory_order_acquire); }
inline void fence_before_reuse() { std::atomic_thread_fence(std::memory_order_release); }

// Stands between a reader's store of its epoch and its load of the floor, and between the keeper's store of
// the floor and its load of the epochs. So one of them sees the other.
inline void fence_around_epoch() { std::atomic_thread_fence(std::memory_order_seq_cst); }

}  // namespace unilog::shm
