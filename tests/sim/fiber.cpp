// A stack is entered once through makecontext, and from then on through _longjmp, which leaves the signal
// mask alone. Stacks are used again.
#include "tests/sim/fiber.hpp"

#include <cxxabi.h>
#include <sys/mman.h>
#include <ucontext.h>

#include <csetjmp>
#include <new>
#include <utility>
#include <vector>

// Null without AddressSanitizer, which must be told of every change of stack.
extern "C" {
[[gnu::weak]] void start_switch(void** saved, const void* bottom,
                                std::size_t size) asm("__sanitizer_start_switch_fiber");
[[gnu::weak]] void finish_switch(void* saved, const void** old_bottom,
                                 std::size_t* old_size) asm("__sanitizer_finish_switch_fiber");
}

namespace unilog::sim {
namespace {

constexpr std::size_t kStackBytes = 512 * 1024;
constexpr std::size_t kGuardBytes = 64 * 1024;

// What the Itanium C++ ABI keeps for each thread. A fiber may be suspended in a handler, or while unwinding.
struct Exceptions {
  void* caught = nullptr;
  unsigned uncaught = 0;
};

struct Place {
  std::jmp_buf registers;
  void* bottom = nullptr;
  std::size_t size = 0;
};

Place outside;
Fiber::Stack* entering = nullptr;
std::vector<std::unique_ptr<Fiber::Stack>> spare;

// Returns when something jumps back to `from`.
[[gnu::noinline]] void jump(Place& from, Place& to, const ucontext_t* first_time = nullptr) {
  void* saved = nullptr;
  if (_setjmp(from.registers) == 0) {
    if (start_switch != nullptr) start_switch(&saved, to.bottom, to.size);
    if (first_time != nullptr) setcontext(first_time);
    _longjmp(to.registers, 1);
  }
  if (finish_switch != nullptr) finish_switch(saved, nullptr, nullptr);
}

}  // namespace

struct Fiber::Stack {
  Place place;
  Exceptions exceptions;
  std::function<void()> body;  // empty once it has ended
  bool entered = false;

  Stack() {
    void* const memory =
        mmap(nullptr, kStackBytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (memory == MAP_FAILED || mprotect(memory, kGuardBytes, PROT_NONE) != 0) throw std::bad_alloc();
    place.bottom = memory;
    place.size = kStackBytes;
  }

  void enter() {
    entered = true;
    ucontext_t start;
    getcontext(&start);
    start.uc_stack = {.ss_sp = place.bottom, .ss_size = kStackBytes};
    start.uc_link = nullptr;
    makecontext(&start, serve, 0);
    entering = this;
    jump(outside, place, &start);
  }

  static void serve() {
    if (finish_switch != nullptr)
      finish_switch(nullptr, const_cast<const void**>(&outside.bottom), &outside.size);
    for (Stack& stack = *entering;; stack.body = nullptr) {
      jump(stack.place, outside);
      stack.body();
    }
  }
};

Fiber::Fiber(std::function<void()> body) {
  if (spare.empty()) spare.push_back(std::make_unique<Stack>());
  stack_ = std::move(spare.back());
  spare.pop_back();
  stack_->body = std::move(body);
}

Fiber::~Fiber() { spare.push_back(std::move(stack_)); }

void Fiber::resume() {
  if (!stack_->entered) stack_->enter();
  auto& exceptions = *reinterpret_cast<Exceptions*>(abi::__cxa_get_globals());
  std::swap(exceptions, stack_->exceptions);
  jump(outside, stack_->place);
  std::swap(exceptions, stack_->exceptions);
}

void Fiber::suspend() { jump(stack_->place, outside); }

bool Fiber::ended() const { return !stack_->body; }

}  // namespace unilog::sim
