// The fastest simple rivals: an open-addressing table in shared memory under one robust mutex, and many such
// tables with a mutex each, which is lock striping. They are sized in advance to stay about half full at
// most, hold keys and values inline in slots aligned to cache lines, and do their hashing and allocation
// outside the lock.
#include <pthread.h>

#include <bit>
#include <mutex>

#define XXH_INLINE_ALL
#include <xxhash.h>

#include "bench/harness/memory.hpp"
#include "bench/stores/store.hpp"

namespace bench {
namespace {

class alignas(64) RobustMutex {
 public:
  RobustMutex() {
    pthread_mutexattr_t attributes;
    pthread_mutexattr_init(&attributes);
    pthread_mutexattr_setpshared(&attributes, PTHREAD_PROCESS_SHARED);
    pthread_mutexattr_setrobust(&attributes, PTHREAD_MUTEX_ROBUST);
    pthread_mutex_init(&mutex_, &attributes);
    pthread_mutexattr_destroy(&attributes);
  }

  void lock() {
    if (pthread_mutex_lock(&mutex_) != 0) throw std::runtime_error{"the holder of the table's mutex died"};
  }
  void unlock() { pthread_mutex_unlock(&mutex_); }

 private:
  pthread_mutex_t mutex_;
};

template <std::size_t Stripes>
class FlatTable final : public Store {
 public:
  explicit FlatTable(const Shape& shape)
      : value_size_{shape.value_size},
        stride_{(Key::kSize + value_size_ + 63) / 64 * 64},
        capacity_{std::bit_ceil(std::size_t{shape.keys} * 2 / Stripes + (Stripes > 1 ? kSpareSlots : 0))},
        slots_{Stripes * capacity_ * stride_} {}

  std::unique_ptr<Client> connect() override { return std::make_unique<Connection>(*this); }

  std::function<Footprint()> gauge() override {
    return
        [this] { return Footprint{.shared = resident_bytes(slots_.data(), Stripes * capacity_ * stride_)}; };
  }

 private:
  static constexpr std::size_t kSpareSlots = 32;  // since keys do not fall evenly on the stripes

  class Connection final : public Client {
   public:
    explicit Connection(FlatTable& table) : table_{table}, copy_(table.value_size_, '\0') {}

    void put(std::string_view key, std::string_view value) override {
      const std::uint64_t hash = XXH3_64bits(key.data(), key.size());
      const std::lock_guard lock{table_.prepare(hash)};
      char* slot = table_.find(hash, key);
      if (is_free(slot)) std::memcpy(slot, key.data(), Key::kSize);
      std::memcpy(slot + Key::kSize, value.data(), value.size());
    }

    std::string_view get(std::string_view key) override {
      const std::uint64_t hash = XXH3_64bits(key.data(), key.size());
      const std::lock_guard lock{table_.prepare(hash)};
      const char* slot = table_.find(hash, key);
      if (is_free(slot)) return {};
      std::memcpy(copy_.data(), slot + Key::kSize, copy_.size());
      return copy_;
    }

   private:
    FlatTable& table_;
    std::string copy_;
  };

  static bool is_free(const char* slot) { return slot[0] == '\0'; }

  static std::size_t stripe_of(std::uint64_t hash) { return (hash >> 32) % Stripes; }

  char* slot_at(std::size_t stripe, std::uint64_t index) const {
    return slots_.data() + (stripe * capacity_ + (index & (capacity_ - 1))) * stride_;
  }

  /// The key's mutex. With many, taking it is a cache miss, which that of the slot can overlap.
  RobustMutex& prepare(std::uint64_t hash) const {
    if constexpr (Stripes > 1) __builtin_prefetch(slot_at(stripe_of(hash), hash));
    return mutexes_[stripe_of(hash)];
  }

  /// The key's slot, or the free one where it belongs.
  char* find(std::uint64_t hash, std::string_view key) const {
    for (const std::size_t stripe = stripe_of(hash);; ++hash) {
      char* slot = slot_at(stripe, hash);
      if (is_free(slot) || std::memcmp(slot, key.data(), Key::kSize) == 0) return slot;
    }
  }

  std::size_t value_size_;
  std::size_t stride_;
  std::size_t capacity_;  // of a stripe
  SharedBytes slots_;
  Shared<RobustMutex> mutexes_{Stripes};
};

}  // namespace

std::unique_ptr<Store> make_flat_table(const Shape& shape) { return std::make_unique<FlatTable<1>>(shape); }

std::unique_ptr<Store> make_striped_table(const Shape& shape) {
  return std::make_unique<FlatTable<1024>>(shape);
}

}  // namespace bench
