// The fastest simple rival: an open-addressing table in shared memory under one robust mutex. It is sized
// in advance to stay under half full, holds keys and values inline in slots aligned to cache lines, and
// does its hashing and allocation outside the lock.
#include <pthread.h>

#include <bit>
#include <mutex>

#define XXH_INLINE_ALL
#include <xxhash.h>

#include "bench/stores/store.hpp"

namespace bench {
namespace {

class RobustMutex {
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

class FlatTable final : public Store {
 public:
  explicit FlatTable(const Shape& shape)
      : value_size_{shape.value_size},
        stride_{(Key::kSize + value_size_ + 63) / 64 * 64},
        capacity_{std::bit_ceil(std::size_t{shape.keys} * 2)},
        slots_{capacity_ * stride_} {}

  std::unique_ptr<Client> connect() override { return std::make_unique<Connection>(*this); }

 private:
  class Connection final : public Client {
   public:
    explicit Connection(FlatTable& table) : table_{table}, copy_(table.value_size_, '\0') {}

    void put(std::string_view key, std::string_view value) override {
      const std::uint64_t hash = XXH3_64bits(key.data(), key.size());
      const std::lock_guard lock{*table_.mutex_};
      char* slot = table_.find(hash, key);
      if (is_free(slot)) std::memcpy(slot, key.data(), Key::kSize);
      std::memcpy(slot + Key::kSize, value.data(), value.size());
    }

    std::string_view get(std::string_view key) override {
      const std::uint64_t hash = XXH3_64bits(key.data(), key.size());
      const std::lock_guard lock{*table_.mutex_};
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

  /// The key's slot, or the free one where it belongs.
  char* find(std::uint64_t hash, std::string_view key) const {
    for (;; ++hash) {
      char* slot = slots_.data() + (hash & (capacity_ - 1)) * stride_;
      if (is_free(slot) || std::memcmp(slot, key.data(), Key::kSize) == 0) return slot;
    }
  }

  std::size_t value_size_;
  std::size_t stride_;
  std::size_t capacity_;
  SharedBytes slots_;
  Shared<RobustMutex> mutex_;
};

}  // namespace

std::unique_ptr<Store> make_flat_table(const Shape& shape) { return std::make_unique<FlatTable>(shape); }

}  // namespace bench
