// A handle of the C interface as a Python object.
//
// The GIL stays held for what cannot sleep: a read of a replica, and a post that finds room. Giving it up
// would cost more than such a call. Every counter below is guarded by the GIL.
#pragma once

#include "binding.hpp"
#include "library_call.hpp"

#include <functional>
#include <string>
#include <unilog/bytes.hpp>
#include <vector>

namespace unilog::python {

void add_handle_type(PyObject* module, std::span<const PyMethodDef> more_methods);
PyObject* open_handle(PyObject* module, PyObject* arguments);

class Handle {
 public:
  Handle(const ModuleState& module, const char* name, const char* type, const unilog_options& options,
         bool text);

  Ref describe(Arguments arguments);
  Ref call(Arguments arguments);
  Ref post(Arguments arguments);
  Ref try_post(Arguments arguments);
  Ref encoded(Arguments arguments);
  Ref batch(Arguments arguments);
  Ref position(Arguments arguments);
  Ref settings(Arguments arguments);
  Ref wait(Arguments arguments);
  Ref flush(Arguments arguments);
  Ref wait_shipped(Arguments arguments);
  Ref client(Arguments arguments);
  Ref close(Arguments arguments);

  const ModuleState& module() const { return module_; }
  bool text() const { return text_; }
  // Whether even a write that finds room waits, for the disk or the keeper.
  bool writes_sleep() const { return writes_sleep_; }

  // Returns the code that `work` returns for the open handle. See LibraryCall for `may_sleep`.
  template <class Work>
  int use(bool may_sleep, Work work) {
    return run(callers_, may_sleep, work);
  }

  // The same for a wait for room, which another thread's `close` ends.
  template <class Work>
  int use_until_closed(Work work) {
    const int code = run(callers_, true, work, &closed_);
    if (code == UNILOG_TIMEOUT || code == UNILOG_LOG_FULL) open();
    return code;
  }

  // For what would end with the second handle that `run_aside` opens.
  void refuse_in_handler(const char* method) const;

  // Frees a buffer that this handle gave, also after `close`. It does not throw, and null is allowed.
  void release(unilog_buffer* buffer);

  bool met_payload = false;  // in a `pop`

 private:
  using Opened = std::unique_ptr<unilog_handle, decltype(&unilog_close)>;

  struct Method {
    std::uint32_t index;
    std::string name;
    std::string arguments;
    std::string response;
    std::uint32_t kind;
  };

  static Opened connect(const char* name, const char* type, const unilog_options& options);
  const Method& method_at(Arguments arguments) const;
  const Method& encode(Arguments arguments, Writer& out) const;

  unilog_handle* open() const {
    if (closed_ != 0) check(UNILOG_CLOSED, "this handle is closed; open the object again");
    return handle_.get();
  }

  template <class Work>
  int run(unsigned& sleepers, bool may_sleep, Work work, const char* stop = nullptr) {
    unilog_handle* const handle = open();
    forget_parents_threads();
    if (LibraryCall::interrupts(callers_, waiters_)) [[unlikely]]
      return run_aside(work);
    try {
      const int code =
          LibraryCall(sleepers, stop).run(may_sleep || callers_ > 0, [&] { return work(handle); });
      end_call();
      return code;
    } catch (const Raised&) {
      end_call();
      throw;
    }
  }

  // For a signal's handler: the call that it has interrupted may hold the handle's mutex.
  int run_aside(const std::function<int(unilog_handle*)>& work);

  void forget_parents_threads() {
    if (std::exchange(forks_, forks) != forks) callers_ = waiters_ = 0;
  }

  void end_call() {
    if (!put_off_.empty()) [[unlikely]] {
      for (unilog_buffer* buffer : std::exchange(put_off_, {})) release(buffer);
    }
    release_if_idle();
  }

  void release_if_idle() {
    if (closed_ == 0) return;
    forget_parents_threads();
    if (callers_ + waiters_ == 0) handle_.reset();
  }

  const ModuleState& module_;
  Opened handle_;
  unilog_options options_;
  const unilog_info* info_ = nullptr;
  std::vector<Method>
      methods_;  // copies, since another thread may close the handle before a call has decoded
  bool text_;
  bool remote_;
  bool writes_sleep_;
  char closed_ = 0;                      // waiting threads read it without the GIL
  std::vector<unilog_buffer*> put_off_;  // released by a signal's handler, in the middle of a call
  // Threads inside the library without the GIL. A caller may sleep with the handle's mutex, so nobody who
  // holds the GIL may then ask for that mutex; a waiter sleeps without it.
  unsigned callers_ = 0;
  unsigned waiters_ = 0;
  unsigned forks_ = forks;
};

}  // namespace unilog::python
