// Child processes for tests. None outlives its owner.
#pragma once

#include <sys/mman.h>
#include <sys/types.h>

#include <chrono>
#include <functional>
#include <memory>
#include <new>
#include <string>
#include <vector>

namespace unilog::test {

using namespace std::chrono_literals;

// Polls until the condition holds. The limit only ends a test that would hang.
bool eventually(const std::function<bool()>& condition, std::chrono::milliseconds limit = 30s);

class Child {
 public:
  // Runs `body` in a forked child. Its status is 0, or 1 if `body` throws.
  explicit Child(const std::function<void()>& body);
  Child(Child&& other) noexcept;
  Child& operator=(Child&& other) noexcept;
  ~Child();

  pid_t pid() const { return pid_; }
  // The exit status, or 128 and the signal.
  int wait();
  bool running();
  // Each returns once the signal has had its effect.
  void kill();
  void pause();
  void resume() const;

 private:
  pid_t pid_ = 0;
  int status_ = -1;
};

// doctest's assertions do not reach the parent from a forked child, so a child uses this.
void expect(bool condition, const std::string& what = "an expectation in a child failed");

[[noreturn]] void exec(const std::vector<std::string>& command);

struct Output {
  int status = 0;
  std::string out;
  std::string err;
};
Output run(const std::vector<std::string>& command, const std::string& input = {});

// A value that forked children share with their parent.
template <class T>
std::shared_ptr<T> make_shared_across_forks() {
  void* const memory = mmap(nullptr, sizeof(T), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
  if (memory == MAP_FAILED) throw std::bad_alloc();
  return {new (memory) T, [](T* value) { munmap(value, sizeof(T)); }};
}

std::string read_file(const std::string& path);
void write_file(const std::string& path, const std::string& content);

// $UNILOG_SEED, or a random one. It is printed.
std::uint64_t seed();

}  // namespace unilog::test
