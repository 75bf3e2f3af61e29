// The module unilog._native, whose classes and functions unilog/_native.pyi lists.
#include "buffers.hpp"
#include "following.hpp"
#include "handle.hpp"
#include "messages.hpp"

#include <pthread.h>

namespace unilog::python {

Ref ModuleState::error_of(int code, std::string_view message) const {
  const Ref text = own(PyUnicode_DecodeUTF8(message.data(), size_of(message), "backslashreplace"));
  return own(PyObject_CallFunction(items[make_error], "iO", code, text.get()));
}

void ModuleState::add_type(PyObject* module, Item item, const char* name, PyType_Slot* slots, int size) {
  PyType_Spec spec = {name, size, 0,
                      Py_TPFLAGS_DEFAULT | Py_TPFLAGS_DISALLOW_INSTANTIATION | Py_TPFLAGS_IMMUTABLETYPE,
                      slots};
  items[item] = own(PyType_FromModuleAndSpec(module, &spec, nullptr)).release();
  if (PyModule_AddType(module, reinterpret_cast<PyTypeObject*>(items[item])) != 0) throw Raised{};
}

unilog_options options_from(PyObject* tuple) {
  unilog_options options = UNILOG_OPTIONS_INIT;
  if (PyArg_ParseTuple(tuple, "IyKKKIIIK", &options.flags, &options.dir, &options.timeout_ns,
                       &options.log_size, &options.retain, &options.max_clients, &options.mode,
                       &options.durability, &options.max_bytes) == 0) {
    throw Raised{};
  }
  return options;
}

void raise_current_exception(const ModuleState& module) {
  try {
    try {
      throw;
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
}

namespace {

PyObject* imported(const char* module, const char* name) {
  return own(PyObject_GetAttrString(own(PyImport_ImportModule(module)).get(), name)).release();
}

int fill_module(PyObject* module) try {
  static const int fork_error = pthread_atfork(nullptr, nullptr, [] { ++forks; });
  if (fork_error != 0) raise(PyExc_MemoryError, "%s", "cannot register a handler for fork");

  ModuleState& state = state_of(module);
  state.items[ModuleState::make_error] = imported("unilog.errors", "from_code");
  state.items[ModuleState::nanoseconds] = imported("unilog._times", "nanoseconds");
  state.items[ModuleState::milliseconds] = imported("unilog._times", "milliseconds");
  add_handle_type(module, message_methods());
  add_buffer_types(module);
  add_following_types(module);
  return PyModule_AddStringConstant(module, "version", unilog_version());
} catch (const Raised&) {
  return -1;
}

int traverse_module(PyObject* module, visitproc visit, void* arg) {
  for (PyObject* item : state_of(module).items) Py_VISIT(item);
  return 0;
}

int clear_module(PyObject* module) {
  for (PyObject*& item : state_of(module).items) Py_CLEAR(item);
  return 0;
}

PyMethodDef functions[] = {{"open", open_handle, METH_VARARGS, nullptr},
                           {"watch", open_watch, METH_VARARGS, nullptr},
                           {"subscribe", open_subscriber, METH_VARARGS, nullptr},
                           {}};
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
