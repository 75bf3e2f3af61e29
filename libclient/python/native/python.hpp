// Python's C API with ownership and exceptions.
#pragma once

#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include <memory>
#include <string_view>

namespace unilog::python {

// Thrown once a Python exception is set.
struct Raised {};

template <class... Args>
[[noreturn]] void raise(PyObject* type, const char* format, Args... arguments) {
  PyErr_Format(type, format, arguments...);
  throw Raised{};
}

struct Release {
  void operator()(PyObject* object) const { Py_DECREF(object); }
};
using Ref = std::unique_ptr<PyObject, Release>;

// Takes the new reference that a function returned, or its failure.
inline Ref own(PyObject* object) {
  if (object == nullptr) throw Raised{};
  return Ref(object);
}

inline Ref share(PyObject* object) {
  Py_INCREF(object);
  return Ref(object);
}

inline Ref none() { return share(Py_None); }

inline Py_ssize_t size_of(std::string_view bytes) { return static_cast<Py_ssize_t>(bytes.size()); }

}  // namespace unilog::python
