// unilog._native: a handle of the C interface as a Python object. unilog/_native.pyi lists its methods.
//
// The GIL stays held for what cannot sleep: a read of a replica, and a post that finds room. Giving it up
// would cost more than such a call. Every counter below is guarded by the GIL.
#include "library_call.hpp"
#include "values.hpp"

#include <pthread.h>
#include <unilog/unilog.h>

#include <functional>
#include <string>
#include <utility>
#include <vector>

namespace unilog::python {
namespace {

using Arguments = std::span<PyObject* const>;

unsigned forks = 0;

// Each interpreter has its own.
struct ModuleState {
  PyObject* make_error;  // unilog.errors.from_code
  PyObject* handle_type;

  Ref error_of(int code, std::string_view message) const {
    const Ref text = own(PyUnicode_DecodeUTF8(message.data(), size_of(message), "backslashreplace"));
    return own(PyObject_CallFunction(make_error, "iO", code, text.get()));
  }
};

ModuleState& state_of(PyObject* module) { return *static_cast<ModuleState*>(PyModule_GetState(module)); }

void check(int code, const char* message = nullptr) {
  if (code != UNILOG_OK)
    throw Error(static_cast<Errc>(code), message != nullptr ? message : unilog_message());
}

using OpenHandle = std::unique_ptr<unilog_handle, decltype(&unilog_close)>;

OpenHandle open_handle(const char* name, const char* type, const unilog_options& options) {
  unilog_handle* handle = nullptr;
  OpenHandle opened(nullptr, unilog_close);
  unsigned sleepers = 0;
  check(LibraryCall(sleepers).run(true, [&] {
    const int code = unilog_open(name, type, &options, &handle);
    opened.reset(handle);
    return code;
  }));
  return opened;
}

std::uint64_t number_of(PyObject* value) {
  const std::uint64_t number = PyLong_AsUnsignedLongLong(value);
  if (PyErr_Occurred() != nullptr) throw Raised{};
  return number;
}

class Handle {
 public:
  Handle(const ModuleState& module, OpenHandle opened, const unilog_options& options, bool text)
      : module_(module), handle_(std::move(opened)), options_(options), text_(text) {
    unilog_handle* const handle = handle_.get();
    unilog_describe(handle, &info_);
    for (std::uint32_t index = 0; index < info_->method_count; ++index) {
      const unilog_method* method = nullptr;
      unilog_describe_method(handle, index, &method);
      methods_.push_back({index, method->name, method->arguments, method->response, method->kind});
    }
    remote_ = (info_->flags & UNILOG_OPEN_REMOTE) != 0;
    posts_sleep_ = remote_ || info_->durability == UNILOG_DURABILITY_SYNC;
  }

  const ModuleState& module() const { return module_; }

  Ref describe(Arguments /*none*/) {
    const Ref methods = own(PyList_New(0));
    for (const Method& method : methods_) {
      const Ref one = own(Py_BuildValue("sssI", method.name.c_str(), method.arguments.c_str(),
                                        method.response.c_str(), method.kind));
      if (PyList_Append(methods.get(), one.get()) != 0) throw Raised{};
    }
    open();
    return own(Py_BuildValue("NsIO", PyUnicode_DecodeFSDefault(info_->dir), info_->type, info_->type_version,
                             methods.get()));
  }

  Ref call(Arguments arguments) {
    Writer out;
    const Method& method = encode(arguments, out);
    unilog_bytes response{};
    const auto work = [&](unilog_handle* handle) {
      return unilog_call(handle, method.index, {out.data(), out.size()}, &response);
    };
    check(run(callers_, method.kind != UNILOG_METHOD_READ || remote_, work));
    return read_response(method.response, {response.data, response.size}, text_);
  }

  Ref post(Arguments arguments) {
    Writer out;
    const std::uint32_t index = encode(arguments, out).index;
    const unilog_bytes bytes{out.data(), out.size()};
    const auto try_post = [&](unilog_handle* handle) { return unilog_try_post(handle, index, bytes); };
    int code = posts_sleep_ ? UNILOG_LOG_FULL : run(callers_, false, try_post);
    if (code == UNILOG_LOG_FULL)
      code = run(callers_, true, [&](unilog_handle* handle) { return unilog_post(handle, index, bytes); });
    check(code);
    return none();
  }

  Ref try_post(Arguments arguments) {
    Writer out;
    const std::uint32_t index = encode(arguments, out).index;
    const auto work = [&](unilog_handle* handle) {
      return unilog_try_post(handle, index, {out.data(), out.size()});
    };
    return unless(UNILOG_LOG_FULL, run(callers_, posts_sleep_, work));
  }

  Ref encoded(Arguments arguments) {
    Writer out;
    encode(arguments, out);
    return own(PyBytes_FromStringAndSize(out.data(), size_of(out.bytes())));
  }

  // Takes each call's method and encoded arguments in turn. A call that threw has an exception as its result.
  Ref batch(Arguments arguments) {
    std::vector<unilog_invocation> calls;
    for (; arguments.size() >= 2; arguments = arguments.subspan(2)) {
      char* data = nullptr;
      Py_ssize_t size = 0;
      if (PyBytes_AsStringAndSize(arguments[1], &data, &size) != 0) throw Raised{};
      calls.push_back({method_at(arguments).index, {data, static_cast<std::size_t>(size)}});
    }
    std::vector<unilog_result> results(calls.size());
    check(run(callers_, true, [&](unilog_handle* handle) {
      return unilog_batch(handle, calls.data(), calls.size(), results.data());
    }));
    std::vector<std::string> copies;  // Python code runs below, and a call of its own would end the results
    copies.reserve(results.size());
    for (const unilog_result& result : results) copies.emplace_back(result.bytes.data, result.bytes.size);
    Ref list = own(PyList_New(0));
    for (std::size_t i = 0; i < calls.size(); ++i) {
      const Ref one = results[i].code == UNILOG_OK
                          ? read_response(methods_[calls[i].method].response, copies[i], text_)
                          : module_.error_of(results[i].code, copies[i]);
      if (PyList_Append(list.get(), one.get()) != 0) throw Raised{};
    }
    return list;
  }

  Ref position(Arguments /*none*/) {
    std::uint64_t position = 0;
    const auto work = [&](unilog_handle* handle) { return unilog_position(handle, &position); };
    check(run(callers_, false, work));
    return own(PyLong_FromUnsignedLongLong(position));
  }

  Ref settings(Arguments /*none*/) {
    unilog_options has = UNILOG_OPTIONS_INIT;
    check(run(callers_, false, [&](unilog_handle* handle) { return unilog_get_settings(handle, &has); }));
    return own(Py_BuildValue("IKIIKK", has.durability, has.log_size, has.max_clients, has.mode, has.retain,
                             has.max_bytes));
  }

  Ref wait(Arguments arguments) {
    if (arguments.size() != 2) raise(PyExc_TypeError, "wait() takes a position and nanoseconds");
    const std::uint64_t position = number_of(arguments[0]);
    const std::uint64_t timeout = number_of(arguments[1]);
    const auto work = [&](unilog_handle* handle) { return unilog_wait(handle, position, timeout); };
    return unless(UNILOG_TIMEOUT, run(waiters_, true, work));
  }

  Ref flush(Arguments /*none*/) {
    check(run(waiters_, true, unilog_flush));
    return none();
  }

  Ref wait_shipped(Arguments arguments) {
    if (arguments.size() != 1) raise(PyExc_TypeError, "wait_shipped() takes nanoseconds");
    const std::uint64_t timeout = number_of(arguments[0]);
    const auto work = [&](unilog_handle* handle) { return unilog_wait_shipped(handle, timeout); };
    return unless(UNILOG_TIMEOUT, run(waiters_, true, work));
  }

  Ref close(Arguments /*none*/) {
    closed_ = true;
    release_if_idle();
    return none();
  }

 private:
  struct Method {
    std::uint32_t index;
    std::string name;
    std::string arguments;
    std::string response;
    std::uint32_t kind;
  };

  static Ref unless(int excuse, int code) {
    if (code != excuse) check(code);
    return share(code == UNILOG_OK ? Py_True : Py_False);
  }

  const Method& method_at(Arguments arguments) const {
    const std::uint64_t index = arguments.empty() ? UINT64_MAX : number_of(arguments[0]);
    if (index >= methods_.size()) check(UNILOG_INVALID_ARGUMENT, "there is no method of that number");
    return methods_[index];
  }

  const Method& encode(Arguments arguments, Writer& out) const {
    const Method& method = method_at(arguments);
    write_arguments(method.name.c_str(), method.arguments, arguments.subspan(1), out);
    return method;
  }

  unilog_handle* open() const {
    if (closed_) check(UNILOG_CLOSED, "this handle is closed; open the object again");
    return handle_.get();
  }

  template <class Work>
  int run(unsigned& sleepers, bool may_sleep, Work work) {
    unilog_handle* const handle = open();
    forget_parents_threads();
    if (LibraryCall::interrupts(callers_, waiters_)) [[unlikely]]
      return run_aside(work);
    try {
      const int code = LibraryCall(sleepers).run(may_sleep || callers_ > 0, [&] { return work(handle); });
      release_if_idle();
      return code;
    } catch (const Raised&) {
      release_if_idle();
      throw;
    }
  }

  // For a signal's handler: the call that it has interrupted may hold the handle's mutex.
  int run_aside(const std::function<int(unilog_handle*)>& work) {
    unilog_options options = options_;
    options.dir = info_->dir;
    options.flags |= UNILOG_OPEN_EXISTING;
    options.max_bytes = 0;  // only the first open checks it
    const OpenHandle aside = open_handle(info_->name, info_->type, options);
    unsigned sleepers = 0;
    return LibraryCall(sleepers).run(true, [&] { return work(aside.get()); });
  }

  void forget_parents_threads() {
    if (std::exchange(forks_, forks) != forks) callers_ = waiters_ = 0;
  }

  void release_if_idle() {
    if (!closed_) return;
    forget_parents_threads();
    if (callers_ + waiters_ == 0) handle_.reset();
  }

  const ModuleState& module_;  // which the object's type keeps alive
  OpenHandle handle_;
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

struct HandleObject {
  PyObject base;
  Handle* handle;
};

template <class Work>
PyObject* guarded(const ModuleState& module, Work work) {
  try {
    try {
      return work().release();
    } catch (const Error& error) {
      const Ref raised = module.error_of(static_cast<int>(error.code()), error.what());
      PyErr_SetObject(reinterpret_cast<PyObject*>(Py_TYPE(raised.get())), raised.get());
    } catch (const std::bad_alloc&) {
      PyErr_NoMemory();
    } catch (const std::exception& error) {
      PyErr_SetString(PyExc_RuntimeError, error.what());
    }
  } catch (const Raised&) {
    // Python has the exception.
  }
  return nullptr;
}

template <Ref (Handle::*Member)(Arguments)>
PyMethodDef method(const char* name) {
  const auto function = +[](PyObject* self, PyObject* const* arguments, Py_ssize_t count) {
    Handle& handle = *reinterpret_cast<HandleObject*>(self)->handle;
    return guarded(handle.module(), [&] {
      return (handle.*Member)({arguments, static_cast<std::size_t>(count)});
    });
  };
  return {name, reinterpret_cast<PyCFunction>(reinterpret_cast<void (*)()>(function)), METH_FASTCALL,
          nullptr};
}

void destroy(PyObject* self) {
  PyTypeObject* const type = Py_TYPE(self);
  delete reinterpret_cast<HandleObject*>(self)->handle;
  type->tp_free(self);
  Py_DECREF(type);
}

PyObject* open(PyObject* module, PyObject* arguments) {
  const ModuleState& state = state_of(module);
  return guarded(state, [&] {
    const char* name = nullptr;
    const char* type = nullptr;
    int text = 0;
    unilog_options options = UNILOG_OPTIONS_INIT;
    if (PyArg_ParseTuple(arguments, "szpIyKKKIIIK", &name, &type, &text, &options.flags, &options.dir,
                         &options.timeout_ns, &options.log_size, &options.retain, &options.max_clients,
                         &options.mode, &options.durability, &options.max_bytes) == 0) {
      throw Raised{};
    }
    options.flags |= UNILOG_OPEN_THREADS;
    auto opened = std::make_unique<Handle>(state, open_handle(name, type, options), options, text != 0);
    Ref self = own(PyType_GenericAlloc(reinterpret_cast<PyTypeObject*>(state.handle_type), 0));
    reinterpret_cast<HandleObject*>(self.get())->handle = opened.release();
    return self;
  });
}

int fill_module(PyObject* module) try {
  static PyMethodDef methods[] = {method<&Handle::describe>("describe"),
                                  method<&Handle::call>("call"),
                                  method<&Handle::post>("post"),
                                  method<&Handle::try_post>("try_post"),
                                  method<&Handle::encoded>("encoded"),
                                  method<&Handle::batch>("batch"),
                                  method<&Handle::position>("position"),
                                  method<&Handle::wait>("wait"),
                                  method<&Handle::flush>("flush"),
                                  method<&Handle::wait_shipped>("wait_shipped"),
                                  method<&Handle::settings>("settings"),
                                  method<&Handle::close>("close"),
                                  {}};
  static PyType_Slot slots[] = {
      {Py_tp_methods, methods}, {Py_tp_dealloc, reinterpret_cast<void*>(destroy)}, {}};
  static PyType_Spec spec = {"unilog._native.Handle", sizeof(HandleObject), 0,
                             Py_TPFLAGS_DEFAULT | Py_TPFLAGS_DISALLOW_INSTANTIATION, slots};
  static const int fork_error = pthread_atfork(nullptr, nullptr, [] { ++forks; });
  if (fork_error != 0) raise(PyExc_MemoryError, "%s", "cannot register a handler for fork");

  ModuleState& state = state_of(module);
  state.make_error =
      own(PyObject_GetAttrString(own(PyImport_ImportModule("unilog.errors")).get(), "from_code")).release();
  state.handle_type = own(PyType_FromModuleAndSpec(module, &spec, nullptr)).release();
  if (PyModule_AddObjectRef(module, "Handle", state.handle_type) != 0) return -1;
  return PyModule_AddStringConstant(module, "version", unilog_version());
} catch (const Raised&) {
  return -1;
}

int traverse_module(PyObject* module, visitproc visit, void* arg) {
  Py_VISIT(state_of(module).make_error);
  Py_VISIT(state_of(module).handle_type);
  return 0;
}

int clear_module(PyObject* module) {
  Py_CLEAR(state_of(module).make_error);
  Py_CLEAR(state_of(module).handle_type);
  return 0;
}

PyMethodDef functions[] = {{"open", open, METH_VARARGS, nullptr}, {}};
PyModuleDef_Slot module_slots[] = {{Py_mod_exec, reinterpret_cast<void*>(fill_module)}, {}};
PyModuleDef definition = {PyModuleDef_HEAD_INIT,
                          "unilog._native",
                          nullptr,
                          sizeof(ModuleState),
                          functions,
                          module_slots,
                          traverse_module,
                          clear_module,
                          [](void* module) { clear_module(static_cast<PyObject*>(module)); }};

}  // namespace
}  // namespace unilog::python

// NOLINTNEXTLINE(bugprone-reserved-identifier): Python chooses the name
PyMODINIT_FUNC PyInit__native() { return PyModuleDef_Init(&unilog::python::definition); }
