// The key-value stores under test, behind one interface, so that all run the same loop.
#pragma once

#include <array>
#include <cstdint>
#include <cstring>
#include <functional>
#include <memory>
#include <string>
#include <string_view>

#include "bench/harness/suite.hpp"

namespace bench {

/// Key number `index`: a prefix, and a letter for each four bits. Computing it is cheaper than the cache
/// miss of looking it up.
class Key {
 public:
  static constexpr std::size_t kSize = 16;

  explicit Key(std::uint32_t index) {
    std::uint64_t letters = index;
    letters = (letters | letters << 16) & 0x0000ffff0000ffff;
    letters = (letters | letters << 8) & 0x00ff00ff00ff00ff;
    letters = (letters | letters << 4) & 0x0f0f0f0f0f0f0f0f;
    letters += 0x6161616161616161;
    std::memcpy(bytes_.data(), "session:", 8);
    std::memcpy(bytes_.data() + 8, &letters, 8);
  }

  operator std::string_view() const { return {bytes_.data(), kSize}; }

 private:
  std::array<char, kSize> bytes_;
};

/// Values carry a stamp at both ends, by which a reader knows a torn one or that of another key.
class Values {
 public:
  static constexpr std::size_t kLeastSize = 16;

  explicit Values(std::size_t size) : bytes_(size, 'v') {}

  std::string_view make(std::uint32_t key, std::uint32_t version) {
    const std::uint64_t stamp = std::uint64_t{version} << 32 | key;
    std::memcpy(bytes_.data(), &stamp, 8);
    std::memcpy(bytes_.data() + bytes_.size() - 8, &stamp, 8);
    return bytes_;
  }

  /// Returns the version. Throws unless `value` is one that `make` gave for this key.
  std::uint32_t check(std::uint32_t key, std::string_view value) const {
    if (value.size() != bytes_.size())
      throw std::runtime_error{"a read found no value, or one of the wrong size"};
    std::uint64_t stamp = 0;
    std::memcpy(&stamp, value.data(), 8);
    if (static_cast<std::uint32_t>(stamp) != key || std::memcmp(&stamp, value.end() - 8, 8) != 0) {
      throw std::runtime_error{"a read found a torn value, or that of another key"};
    }
    return static_cast<std::uint32_t>(stamp >> 32);
  }

 private:
  std::string bytes_;
};

struct Shape {
  std::uint32_t keys;
  std::size_t value_size;
};

/// One process's connection to a store.
class Client {
 public:
  virtual ~Client() = default;
  virtual void put(std::string_view key, std::string_view value) = 0;
  /// Copies the value out. The copy is empty for a missing key, and lasts until the next call.
  virtual std::string_view get(std::string_view key) = 0;

  /// Waits for the work that `put` has left to the store's own processes.
  virtual void flush() {}

  /// Gives every key a value, by the quickest means. Not timed.
  virtual void load(const Shape& shape) {
    Values values{shape.value_size};
    for (std::uint32_t key = 0; key < shape.keys; ++key) put(Key{key}, values.make(key, 0));
  }
};

/// The bytes that a store takes outside its clients.
struct Footprint {
  std::size_t server = 0;  // Private memory.
  std::size_t shared = 0;
  std::size_t log = 0;  // A part of `shared`.
};

/// An empty store with its files and servers, made and destroyed by the parent process.
class Store {
 public:
  virtual ~Store() = default;
  /// Called in a forked child.
  virtual std::unique_ptr<Client> connect() = 0;
  /// Whether a read is answered by another process, so that a client has no memory to warm.
  virtual bool remote() const { return false; }
  /// Finishes the background work that loading has caused.
  virtual void settle() {}
  /// Returns a function that is cheap enough to call while the clock runs.
  virtual std::function<Footprint()> gauge() { throw std::logic_error{"this peer's memory is not counted"}; }
};

enum class Durability { memory, async, sync };

/// Where a store's files go.
inline std::string home(Durability durability, const Settings& settings) {
  if (durability == Durability::memory) return kTmpfs;
  require_real_disk(settings.disk);
  return settings.disk;
}

std::unique_ptr<Store> make_unilog(Durability durability, const Settings& settings);
std::unique_ptr<Store> make_unilog_allocating(Durability durability, const Settings& settings);
std::unique_ptr<Store> make_unilog_remote(Durability durability, const Settings& settings);
std::unique_ptr<Store> make_unilog_replica(Durability durability, const Settings& settings);
std::unique_ptr<Store> make_unilog_shared(Durability durability, const Settings& settings);
std::unique_ptr<Store> make_flat_table(const Shape& shape);
std::unique_ptr<Store> make_striped_table(const Shape& shape);
std::unique_ptr<Store> make_boost_map(const Shape& shape);
std::unique_ptr<Store> make_textbook(const Shape& shape, unsigned processes);
std::unique_ptr<Store> make_lmdb(Durability durability, const Settings& settings);
std::unique_ptr<Store> make_redis(Durability durability, const Settings& settings);

}  // namespace bench
