// Ways to make the host odd, for this process and its children only, and to look at processes.
#pragma once

#include <atomic>
#include <cstdint>
#include <string>
#include <vector>

#include "tests/support/sandbox.hpp"

namespace unilog::test {

inline const Options kSmall{.settings = {.log_size = 1 << 20}};
inline constexpr std::int64_t kLogEntries = 1 << 14;  // the most that such a log holds

inline const std::string kModuleDir = UNILOG_BUILD_DIR "/tests/hazards";

// Unshares, inside a new user namespace if this user may not do it outside. False if neither is permitted.
bool enter_namespaces(int flags);

// A tmpfs of its own at /dev/shm, in a private mount namespace.
class PrivateSharedMemory {
 public:
  explicit PrivateSharedMemory(const std::string& size);
  PrivateSharedMemory(const PrivateSharedMemory&) = delete;
  PrivateSharedMemory& operator=(const PrivateSharedMemory&) = delete;
  ~PrivateSharedMemory();
  explicit operator bool() const { return mounted_; }

 private:
  bool mounted_;
};

// An overlayfs in a private mount namespace.
class Overlay {
 public:
  Overlay();
  Overlay(const Overlay&) = delete;
  Overlay& operator=(const Overlay&) = delete;
  ~Overlay();
  explicit operator bool() const { return mounted_; }
  std::string dir() const { return root_ + "/merged"; }

 private:
  bool mount_layers() const;

  std::string root_;
  bool mounted_ = false;
};

// From now on a seccomp filter answers this system call with `action`.
void filter_system_call(long number, std::uint32_t action);
// The same, only where its second argument is `command`.
void filter_command(long number, std::uint32_t command, std::uint32_t action);
bool can_filter_system_calls();

void become(uid_t user, gid_t group);
bool can_become_others();

void forbid_core_dumps();

std::chrono::nanoseconds cpu_time(pid_t pid);
bool asleep(pid_t pid);
std::vector<int> open_descriptors();
std::size_t occurrences(const std::string& text, const std::string& part);

// The responses that processes got from `add(1)` on a new counter.
class Tally {
 public:
  void record(std::int64_t response);
  std::int64_t count() const { return count_; }
  // Whether they are the numbers from 1 to `count()`, each once.
  bool exact() const;

  std::atomic<bool> stop = false;

 private:
  std::atomic<std::int64_t> count_ = 0;
  std::atomic<std::uint64_t> fingerprint_ = 0;
};

// A process that adds to the counter "c" until it is told to stop.
Child start_adder(Tally& tally);

}  // namespace unilog::test
