// Clocks, scratch space and interruption. Everything that a run makes is owned by an object, and Ctrl-C
// becomes an exception, so unwinding the stack is the whole of the clean-up.
#pragma once

#include <chrono>
#include <cstddef>
#include <filesystem>
#include <memory>
#include <span>
#include <stdexcept>
#include <string>
#include <type_traits>

namespace bench {

using Clock = std::chrono::steady_clock;
using Seconds = std::chrono::duration<double>;

inline double seconds_since(Clock::time_point start) { return Seconds{Clock::now() - start}.count(); }

struct Interrupted : std::runtime_error {
  Interrupted() : std::runtime_error{"interrupted"} {}
};

/// From now on SIGINT, SIGTERM, SIGHUP and SIGPIPE make `nap` throw Interrupted.
void catch_interrupts();
void nap(Seconds length);

/// Puts off interruption for its lifetime.
class Uninterrupted {
 public:
  Uninterrupted();
  Uninterrupted(const Uninterrupted&) = delete;
  Uninterrupted& operator=(const Uninterrupted&) = delete;
  ~Uninterrupted();
};

[[noreturn]] void throw_errno(const std::string& what);
std::string read_file(const std::filesystem::path& path);

inline constexpr const char* kTmpfs = "/dev/shm";
void require_real_disk(const std::filesystem::path& directory);

/// A fresh directory that is removed with its contents.
class Scratch {
 public:
  explicit Scratch(const std::filesystem::path& parent);
  Scratch(const Scratch&) = delete;
  Scratch& operator=(const Scratch&) = delete;
  ~Scratch();

  std::string path() const { return path_; }
  std::string file(const std::string& name) const { return path_ / name; }

 private:
  std::filesystem::path path_;
};

/// Zeroed memory that forked children share with their parent.
class SharedBytes {
 public:
  explicit SharedBytes(std::size_t size);
  SharedBytes(const SharedBytes&) = delete;
  SharedBytes& operator=(const SharedBytes&) = delete;
  ~SharedBytes();

  char* data() const { return data_; }

 private:
  static constexpr std::size_t kHugePage = 2 << 20;
  static constexpr int kCollapse = 25;  // MADV_COLLAPSE, which older headers lack

  void* mapping_;
  char* data_;
  std::size_t size_;
};

/// One or more objects that forked children share with their parent.
template <class T>
class Shared {
  static_assert(std::is_trivially_destructible_v<T>);

 public:
  explicit Shared(std::size_t count = 1)
      : bytes_{count * sizeof(T)}, items_{reinterpret_cast<T*>(bytes_.data()), count} {
    std::uninitialized_value_construct(items_.begin(), items_.end());
  }

  T& operator*() const { return items_.front(); }
  T* operator->() const { return items_.data(); }
  T& operator[](std::size_t index) const { return items_[index]; }
  std::span<T> all() const { return items_; }

 private:
  SharedBytes bytes_;
  std::span<T> items_;
};

}  // namespace bench
