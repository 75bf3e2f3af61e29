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

void add_handle_type(PyObject* module);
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
  Ref close(Arguments arguments);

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
    if (closed_) check(UNILOG_CLOSED, "this handle is closed; open the object again");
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
      release_if_idle();
      return code;
    } catch (const Raised&) {
      release_if_idle();
      throw;
    }
  }

  // For a signal's handler: the call that it has interrupted may hold the handle's mutex.
  int run_aside(const std::function<int(unilog_handle*)>& work);

  void forget_parents_threads() {
    if (std::exchange(forks_, forks) != forks) callers_ = waiters_ = 0;
  }

  void release_if_idle() {
    if (!closed_) return;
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
  bool posts_sleep_;
  bool closed_ = false;
  // Threads inside the library without the GIL. A caller may sleep with the handle's mutex, so nobody who
  // holds the GIL may then ask for that mutex; a waiter sleeps without it.
  unsigned callers_ = 0;
  unsigned waiters_ = 0;
  unsigned forks_ = forks;
};

}  // namespace unilog::python
