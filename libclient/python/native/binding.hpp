// What the classes of the extension share: the module's state, errors, and the wrapping of C++ objects.
#pragma once

#include "python.hpp"

#include <unilog/unilog.h>

#include <cstdint>
#include <span>
#include <unilog/error.hpp>

namespace unilog::python {

using Arguments = std::span<PyObject* const>;

struct ModuleState;

// The Python object of a class whose state is a C++ object.
struct Box {
  PyObject base;
  const ModuleState* module;  // which the object's type keeps alive
  void* content;
};

// Each interpreter has its own.
struct ModuleState {
  enum Item : std::uint8_t {
    make_error,   // from unilog.errors
    nanoseconds,  // from unilog._times
    milliseconds,
    handle_type,
    watch_type,
    subscriber_type,
    memory_type,
    loan_type,
    view_type,
    item_count
  };
  PyObject* items[item_count];

  Ref error_of(int code, std::string_view message) const;
  void add_type(PyObject* module, Item item, const char* name, PyType_Slot* slots, int size = sizeof(Box));
};

inline ModuleState& state_of(PyObject* module) {
  return *static_cast<ModuleState*>(PyModule_GetState(module));
}

// How often this process and its ancestors have come out of a fork.
inline unsigned forks = 0;

inline void check(int code, const char* message = nullptr) {
  if (code != UNILOG_OK)
    throw Error(static_cast<Errc>(code), message != nullptr ? message : unilog_message());
}

// True or False, unless the code is neither UNILOG_OK nor the excuse.
inline Ref unless(int excuse, int code) {
  if (code != excuse) check(code);
  return share(code == UNILOG_OK ? Py_True : Py_False);
}

inline std::uint64_t number_of(PyObject* value) {
  const std::uint64_t number = PyLong_AsUnsignedLongLong(value);
  if (PyErr_Occurred() != nullptr) throw Raised{};
  return number;
}

inline void expect(Arguments arguments, std::size_t count) {
  if (arguments.size() != count) raise(PyExc_TypeError, "%zu argument(s) are needed", count);
}

// Reads the tuple that unilog._options.native_options makes, and points into it.
unilog_options options_from(PyObject* tuple);

// Inside a catch block, it sets Python's exception.
void raise_current_exception(const ModuleState& module);

template <class Work>
PyObject* guarded(const ModuleState& module, Work work) {
  try {
    return work().release();
  } catch (const Raised&) {
    // Python has the exception.
  } catch (const std::exception&) {
    raise_current_exception(module);
  }
  return nullptr;
}

template <class T>
T& content_of(PyObject* self) {
  return *static_cast<T*>(reinterpret_cast<Box*>(self)->content);
}

template <class T>
Ref boxed(const ModuleState& module, ModuleState::Item type, std::unique_ptr<T> content) {
  Ref self = own(PyType_GenericAlloc(reinterpret_cast<PyTypeObject*>(module.items[type]), 0));
  reinterpret_cast<Box*>(self.get())->module = &module;
  reinterpret_cast<Box*>(self.get())->content = content.release();
  return self;
}

template <class T>
PyType_Slot destructor_slot() {
  const auto destroy = +[](PyObject* self) {
    PyTypeObject* const type = Py_TYPE(self);
    delete &content_of<T>(self);
    type->tp_free(self);
    Py_DECREF(type);
  };
  return {Py_tp_dealloc, reinterpret_cast<void*>(destroy)};
}

template <class T>
Ref invoke(Ref (T::*member)(Arguments), PyObject* self, Arguments arguments) {
  return (content_of<T>(self).*member)(arguments);
}

inline Ref invoke(Ref (*function)(PyObject*, Arguments), PyObject* self, Arguments arguments) {
  return function(self, arguments);
}

// `Function` is a member of the content, or a function that takes the Python object.
template <auto Function>
PyMethodDef method(const char* name, const char* doc = nullptr) {
  const auto function = +[](PyObject* self, PyObject* const* arguments, Py_ssize_t count) {
    return guarded(*reinterpret_cast<Box*>(self)->module, [&] {
      return python::invoke(Function, self, {arguments, static_cast<std::size_t>(count)});
    });
  };
  return {name, reinterpret_cast<PyCFunction>(reinterpret_cast<void (*)()>(function)), METH_FASTCALL, doc};
}

}  // namespace unilog::python
