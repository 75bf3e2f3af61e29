// unilog._native: a handle of the C interface as a Python object. unilog/_native.pyi lists its methods.
//
// The GIL stays held for what cannot sleep: a read of a replica, and a post that finds room. Giving it up
// would cost more than such a call. Every counter below is guarded by the GIL.
#include "values.hpp"

#include <pthread.h>
#include <unilog/unilog.h>

#include <string>
#include <utility>
#include <vector>

namespace unilog::python {
namespace {

using Arguments = std::span<PyObject* const>;

PyObject* make_error = nullptr;  // unilog.errors.from_code
PyObject* handle_type = nullptr;
unsigned forks = 0;

Ref error_of(int code, std::string_view message) {
  const Ref text = own(PyUnicode_DecodeUTF8(message.data(), size_of(message), "backslashreplace"));
  return own(PyObject_CallFunction(make_error, "iO", code, text.get()));
}

void set_error(int code, std::string_view message) {
  const Ref error = error_of(code, message);
  PyErr_SetObject(reinterpret_cast<PyObject*>(Py_TYPE(error.get())), error.get());
}

void check(int code, const char* message = nullptr) {
  if (code == UNILOG_OK) return;
  set_error(code, message != nullptr ? message : unilog_message());
  throw Raised{};
}

template <class Work>
int without_gil(Work work) {
  PyThreadState* const state = PyEval_SaveThread();
  const int code = work();
  PyEval_RestoreThread(state);
  return code;
}

std::uint64_t number_of(PyObject* value) {
  const std::uint64_t number = PyLong_AsUnsignedLongLong(value);
  if (PyErr_Occurred() != nullptr) throw Raised{};
  return number;
}

class Handle {
 public:
  Handle(unilog_handle* handle, bool text) : handle_(handle), text_(text) {
    unilog_describe(handle, &info_);
    for (std::uint32_t index = 0; index < info_->method_count; ++index) {
      const unilog_method* method = nullptr;
      unilog_describe_method(handle, index, &method);
      methods_.push_back({index, method->name, method->arguments, method->response, method->kind});
    }
    remote_ = (info_->flags & UNILOG_OPEN_REMOTE) != 0;
    posts_sleep_ = remote_ || info_->durability == UNILOG_DURABILITY_SYNC;
  }
  Handle(const Handle&) = delete;
  Handle& operator=(const Handle&) = delete;
  ~Handle() { unilog_close(handle_); }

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
    const bool quick = method.kind == UNILOG_METHOD_READ && !remote_ && callers_ == 0;
    check(quick ? work(open()) : sleeping(callers_, work));
    return read_response(method.response, {response.data, response.size}, text_);
  }

  Ref post(Arguments arguments) {
    Writer out;
    const std::uint32_t index = encode(arguments, out).index;
    const unilog_bytes bytes{out.data(), out.size()};
    int code = !posts_sleep_ && callers_ == 0 ? unilog_try_post(open(), index, bytes) : UNILOG_LOG_FULL;
    if (code == UNILOG_LOG_FULL)
      code = sleeping(callers_, [&](unilog_handle* handle) { return unilog_post(handle, index, bytes); });
    check(code);
    return none();
  }

  Ref try_post(Arguments arguments) {
    Writer out;
    const std::uint32_t index = encode(arguments, out).index;
    const auto work = [&](unilog_handle* handle) {
      return unilog_try_post(handle, index, {out.data(), out.size()});
    };
    return unless(UNILOG_LOG_FULL, !posts_sleep_ && callers_ == 0 ? work(open()) : sleeping(callers_, work));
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
    check(sleeping(callers_, [&](unilog_handle* handle) {
      return unilog_batch(handle, calls.data(), calls.size(), results.data());
    }));
    std::vector<std::string> copies;  // Python code runs below, and a call of its own would end the results
    copies.reserve(results.size());
    for (const unilog_result& result : results) copies.emplace_back(result.bytes.data, result.bytes.size);
    Ref list = own(PyList_New(0));
    for (std::size_t i = 0; i < calls.size(); ++i) {
      const Ref one = results[i].code == UNILOG_OK
                          ? read_response(methods_[calls[i].method].response, copies[i], text_)
                          : error_of(results[i].code, copies[i]);
      if (PyList_Append(list.get(), one.get()) != 0) throw Raised{};
    }
    return list;
  }

  Ref position(Arguments /*none*/) {
    std::uint64_t position = 0;
    const auto work = [&](unilog_handle* handle) { return unilog_position(handle, &position); };
    check(callers_ == 0 ? work(open()) : sleeping(callers_, work));
    return own(PyLong_FromUnsignedLongLong(position));
  }

  Ref wait(Arguments arguments) {
    if (arguments.size() != 2) raise(PyExc_TypeError, "wait() takes a position and nanoseconds");
    const std::uint64_t position = number_of(arguments[0]);
    const std::uint64_t timeout = number_of(arguments[1]);
    const auto work = [&](unilog_handle* handle) { return unilog_wait(handle, position, timeout); };
    return unless(UNILOG_TIMEOUT, sleeping(waiters_, work));
  }

  Ref flush(Arguments /*none*/) {
    check(sleeping(waiters_, unilog_flush));
    return none();
  }

  Ref wait_shipped(Arguments arguments) {
    if (arguments.size() != 1) raise(PyExc_TypeError, "wait_shipped() takes nanoseconds");
    const std::uint64_t timeout = number_of(arguments[0]);
    const auto work = [&](unilog_handle* handle) { return unilog_wait_shipped(handle, timeout); };
    return unless(UNILOG_TIMEOUT, sleeping(waiters_, work));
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
    return handle_;
  }

  template <class Work>
  int sleeping(unsigned& count, Work work) {
    unilog_handle* const handle = open();
    forget_parents_threads();
    ++count;
    const int code = without_gil([&] { return work(handle); });
    --count;
    release_if_idle();
    return code;
  }

  void forget_parents_threads() {
    if (std::exchange(forks_, forks) != forks) callers_ = waiters_ = 0;
  }

  void release_if_idle() {
    forget_parents_threads();
    if (closed_ && callers_ + waiters_ == 0) unilog_close(std::exchange(handle_, nullptr));
  }

  unilog_handle* handle_;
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
PyObject* guarded(Work work) {
  try {
    try {
      return work().release();
    } catch (const Error& error) {
      set_error(static_cast<int>(error.code()), error.what());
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
    return guarded([&] { return (handle.*Member)({arguments, static_cast<std::size_t>(count)}); });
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

PyObject* open(PyObject* /*module*/, PyObject* arguments) {
  return guarded([&] {
    const char* name = nullptr;
    const char* type = nullptr;
    int text = 0;
    unilog_options options = UNILOG_OPTIONS_INIT;
    if (PyArg_ParseTuple(arguments, "szpIyKKKIII", &name, &type, &text, &options.flags, &options.dir,
                         &options.timeout_ns, &options.log_size, &options.retain, &options.max_clients,
                         &options.mode, &options.durability) == 0) {
      throw Raised{};
    }
    options.flags |= UNILOG_OPEN_THREADS;
    unilog_handle* handle = nullptr;
    check(without_gil([&] { return unilog_open(name, type, &options, &handle); }));
    auto opened = std::make_unique<Handle>(handle, text != 0);
    Ref self = own(PyType_GenericAlloc(reinterpret_cast<PyTypeObject*>(handle_type), 0));
    reinterpret_cast<HandleObject*>(self.get())->handle = opened.release();
    return self;
  });
}

Ref make_module() {
  static PyMethodDef methods[] = {
      method<&Handle::describe>("describe"), method<&Handle::call>("call"),
      method<&Handle::post>("post"),         method<&Handle::try_post>("try_post"),
      method<&Handle::encoded>("encoded"),   method<&Handle::batch>("batch"),
      method<&Handle::position>("position"), method<&Handle::wait>("wait"),
      method<&Handle::flush>("flush"),       method<&Handle::wait_shipped>("wait_shipped"),
      method<&Handle::close>("close"),       {}};
  static PyType_Slot slots[] = {
      {Py_tp_methods, methods}, {Py_tp_dealloc, reinterpret_cast<void*>(destroy)}, {}};
  static PyType_Spec spec = {"unilog._native.Handle", sizeof(HandleObject), 0,
                             Py_TPFLAGS_DEFAULT | Py_TPFLAGS_DISALLOW_INSTANTIATION, slots};
  static PyMethodDef functions[] = {{"open", open, METH_VARARGS, nullptr}, {}};
  static PyModuleDef definition = {
      PyModuleDef_HEAD_INIT, "unilog._native", nullptr, -1, functions, nullptr, nullptr, nullptr, nullptr};

  make_error =
      own(PyObject_GetAttrString(own(PyImport_ImportModule("unilog.errors")).get(), "from_code")).release();
  handle_type = own(PyType_FromSpec(&spec)).release();
  if (pthread_atfork(nullptr, nullptr, [] { ++forks; }) != 0) throw std::bad_alloc();
  Ref module = own(PyModule_Create(&definition));
  if (PyModule_AddObjectRef(module.get(), "Handle", handle_type) != 0 ||
      PyModule_AddStringConstant(module.get(), "version", unilog_version()) != 0) {
    throw Raised{};
  }
  return module;
}

}  // namespace
}  // namespace unilog::python

// NOLINTNEXTLINE(bugprone-reserved-identifier): Python chooses the name
PyMODINIT_FUNC PyInit__native() { return unilog::python::guarded(unilog::python::make_module); }
