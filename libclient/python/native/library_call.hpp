// A call into libunilog that never holds the GIL for long, and that Ctrl-C can end.
#pragma once

#include "python.hpp"

#include <unilog/unilog.h>
#include <unistd.h>

#include <utility>

namespace unilog::python {

class LibraryCall {
 public:
  // `sleepers` counts this call for as long as it is without the GIL. Another thread may set the byte at
  // `stop` to end its waits.
  explicit LibraryCall(unsigned& sleepers, const char* stop = nullptr) : sleepers_(sleepers), stop_(stop) {}

  // Returns the code of `work`, or throws Raised if a signal's handler raised while it waited. Without
  // `may_sleep`, the GIL is given up only if it waits after all.
  template <class Work>
  int run(bool may_sleep, Work work) {
    if (may_sleep) give_up_gil();
    unilog_stop_waiting_if(look_for_signals, this);
    const int code = work();
    unilog_stop_waiting_if(nullptr, nullptr);
    if (state_ != nullptr) {
      PyEval_RestoreThread(state_);
      if (sleepers_ > 0) --sleepers_;  // a handler may have forked, which clears the count
    }
    if (raised_) throw Raised{};
    return code;
  }

  // The same for a place that cannot raise, so no handler runs.
  template <class Work>
  void run_without_handlers(bool may_sleep, Work work) {
    runs_handlers_ = false;
    run(may_sleep, work);
  }

  // Whether the calling thread is running a signal's handler in the middle of a call with these counters.
  static bool interrupts(const unsigned& some, const unsigned& others) {
    for (const LibraryCall* call = interrupted; call != nullptr; call = call->outer_) {
      if (&call->sleepers_ == &some || &call->sleepers_ == &others)
        return call->thread_ == PyThreadState_Get();
    }
    return false;
  }

 private:
  void give_up_gil() {
    if (state_ != nullptr) return;
    ++sleepers_;
    state_ = PyEval_SaveThread();
  }

  // A short wait is left alone, and its handlers run after it. Only the main thread runs any.
  static int look_for_signals(void* self) {
    LibraryCall& call = *static_cast<LibraryCall*>(self);
    call.give_up_gil();
    if (call.stop_ != nullptr && __atomic_load_n(call.stop_, __ATOMIC_RELAXED) != 0) return 1;
    if (call.runs_handlers_ && !call.raised_ && std::exchange(call.waited_, true) && gettid() == getpid())
      call.run_handlers();
    return static_cast<int>(call.raised_);
  }

  void run_handlers() {
    PyEval_RestoreThread(state_);
    thread_ = state_;
    outer_ = std::exchange(interrupted, this);
    raised_ = PyErr_CheckSignals() != 0;
    interrupted = outer_;
    state_ = PyEval_SaveThread();
    unilog_stop_waiting_if(look_for_signals, this);  // a handler's own calls have turned it off
  }

  static inline const LibraryCall* interrupted = nullptr;  // the main thread's innermost; the GIL guards it

  unsigned& sleepers_;
  const char* stop_;
  PyThreadState* state_ = nullptr;  // set once the GIL is given up
  const PyThreadState* thread_ = nullptr;
  const LibraryCall* outer_ = nullptr;
  bool runs_handlers_ = true;
  bool waited_ = false;
  bool raised_ = false;
};

}  // namespace unilog::python
