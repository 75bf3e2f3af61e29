// Releasing a buffer can give up the GIL, and a daemon thread that asks for it again during finalization is
// unwound. That must not pass through a destructor, so the references here are plain pointers.
#include "buffers.hpp"

#include "handle.hpp"
#include "values.hpp"

namespace unilog::python {
namespace {

struct Memory {
  PyObject base;
  PyObject* handle;
  unilog_buffer* buffer;
  bool writable;
};

// A Loan or a View.
struct Window {
  PyObject base;
  const ModuleState* module;
  PyObject* memory;  // null once it is closed or pushed
  PyObject* pinned;  // the same, for as long as this object lives
  bool writable;
};

Memory& memory_in(PyObject* self) { return *reinterpret_cast<Memory*>(self); }
Window& window_in(PyObject* self) { return *reinterpret_cast<Window*>(self); }

Ref allocate(const ModuleState& module, ModuleState::Item type) {
  return own(PyType_GenericAlloc(reinterpret_cast<PyTypeObject*>(module.items[type]), 0));
}

void free_object(PyObject* self) {
  PyTypeObject* const type = Py_TYPE(self);
  type->tp_free(self);
  Py_DECREF(type);
}

void destroy_memory(PyObject* self) {
  const Memory& memory = memory_in(self);
  if (memory.handle != nullptr) {
    content_of<Handle>(memory.handle).release(memory.buffer);
    Py_DECREF(memory.handle);
  }
  free_object(self);
}

int export_memory(PyObject* self, Py_buffer* out, int flags) {
  const Memory& memory = memory_in(self);
  return PyBuffer_FillInfo(out, self, unilog_buffer_data(memory.buffer), size_of(bytes_in(memory.buffer)),
                           memory.writable ? 0 : 1, flags);
}

PyObject* open_memory(PyObject* self) {
  const Window& window = window_in(self);
  if (window.memory != nullptr) return window.memory;
  throw Error(Errc::invalid_argument, window.writable ? "this loan is spent or closed; take another"
                                                      : "this view is closed; copy what must outlast it");
}

// numpy.ndarray(buffer=...) ends its export at once, and keeps only the object that it was given. It is known
// by its flags, which hardly anything else uses.
int export_window(PyObject* self, Py_buffer* out, int flags) {
  Window& window = window_in(self);
  out->obj = nullptr;
  const Ref memory(guarded(*window.module, [&] { return share(open_memory(self)); }));
  if (!memory || export_memory(memory.get(), out, flags) != 0) return -1;
  if ((flags & PyBUF_ANY_CONTIGUOUS) == PyBUF_ANY_CONTIGUOUS && window.pinned == nullptr)
    window.pinned = Py_NewRef(memory.get());
  return 0;
}

// An export names the Memory, so this is never called. But numpy.frombuffer keeps its export only if the type
// has such a function.
void end_export(PyObject* /*self*/, Py_buffer* /*export*/) {}

void destroy_window(PyObject* self) {
  Py_XDECREF(window_in(self).memory);
  Py_XDECREF(window_in(self).pinned);
  free_object(self);
}

PyObject* close_window(PyObject* self, PyObject* /*ignored*/) {
  Py_CLEAR(window_in(self).memory);
  Py_RETURN_NONE;
}

PyObject* enter_window(PyObject* self, PyObject* /*none*/) {
  return guarded(*window_in(self).module, [&] {
    open_memory(self);
    return share(self);
  });
}

Py_ssize_t window_length(PyObject* self) {
  const Ref memory(guarded(*window_in(self).module, [&] { return share(open_memory(self)); }));
  return memory ? size_of(bytes_in(memory_in(memory.get()).buffer)) : -1;
}

// Even an empty one, so that a test tells it from None.
int window_is_true(PyObject* /*self*/) { return 1; }

PyObject* get_items(PyObject* self, PyObject* key) {
  const Ref all(PyMemoryView_FromObject(self));
  return all ? PyObject_GetItem(all.get(), key) : nullptr;
}

int set_items(PyObject* self, PyObject* key, PyObject* value) {
  const Ref all(PyMemoryView_FromObject(self));
  if (!all) return -1;
  return value != nullptr ? PyObject_SetItem(all.get(), key, value) : PyObject_DelItem(all.get(), key);
}

template <class Function>
PyType_Slot slot(int number, Function* function) {
  return {number, reinterpret_cast<void*>(function)};
}

void add_window_type(PyObject* module, ModuleState::Item item, const char* name, const char* doc) {
  static PyMethodDef methods[] = {{"close", close_window, METH_NOARGS,
                                   "Gives the memory back, once nothing that was made from it is left."},
                                  {"__enter__", enter_window, METH_NOARGS, nullptr},
                                  {"__exit__", close_window, METH_VARARGS, nullptr},
                                  {}};
  PyType_Slot slots[] = {{Py_tp_doc, const_cast<char*>(doc)},   {Py_tp_methods, methods},
                         slot(Py_tp_dealloc, destroy_window),   slot(Py_bf_getbuffer, export_window),
                         slot(Py_bf_releasebuffer, end_export), slot(Py_nb_bool, window_is_true),
                         slot(Py_mp_length, window_length),     slot(Py_mp_subscript, get_items),
                         slot(Py_mp_ass_subscript, set_items),  {}};
  state_of(module).add_type(module, item, name, slots, sizeof(Window));
}

// In a format of the struct module, the names of fields stand between colons.
bool has_objects(std::string_view format) {
  bool in_name = false;
  for (const char letter : format) {
    if (letter == ':') in_name = !in_name;
    if (letter == 'O' && !in_name) return true;
  }
  return false;
}

unilog_bytes bytes_of(PyObject* bytes) {
  return {PyBytes_AS_STRING(bytes), static_cast<std::size_t>(PyBytes_GET_SIZE(bytes))};
}

}  // namespace

void add_buffer_types(PyObject* module) {
  PyType_Slot slots[] = {slot(Py_tp_dealloc, destroy_memory), slot(Py_bf_getbuffer, export_memory), {}};
  state_of(module).add_type(module, ModuleState::memory_type, "unilog._native.Memory", slots, sizeof(Memory));
  add_window_type(module, ModuleState::loan_type, "unilog.Loan",
                  "A writable buffer in shared memory, to be filled and pushed.");
  add_window_type(module, ModuleState::view_type, "unilog.View",
                  "A read-only buffer with the bytes of a value.");
}

Ref wrap_buffer(PyObject* handle, unilog_buffer* buffer, ModuleState::Item type) {
  Handle& owner = content_of<Handle>(handle);
  const bool writable = type == ModuleState::loan_type;
  try {
    Ref memory = allocate(owner.module(), ModuleState::memory_type);
    Ref window = allocate(owner.module(), type);
    memory_in(memory.get()).handle = Py_NewRef(handle);
    memory_in(memory.get()).buffer = buffer;
    memory_in(memory.get()).writable = writable;
    window_in(window.get()).module = &owner.module();
    window_in(window.get()).memory = memory.release();
    window_in(window.get()).writable = writable;
    return window;
  } catch (const Raised&) {
    owner.release(buffer);
    throw;
  }
}

Pushed::Pushed(const ModuleState& module, PyObject* value) : value_(value) {
  if (PyBytes_Check(value)) {
    bytes_ = bytes_of(value);
  } else if (PyUnicode_Check(value) && PyUnicode_IS_COMPACT_ASCII(value)) {
    bytes_ = {static_cast<const char*>(PyUnicode_DATA(value)),
              static_cast<std::size_t>(PyUnicode_GET_LENGTH(value))};
  } else if (PyUnicode_Check(value)) {
    source_ = own(PyUnicode_AsEncodedString(value, "utf-8", kEscapes));
    bytes_ = bytes_of(source_.get());
  } else if (Py_IS_TYPE(value, reinterpret_cast<PyTypeObject*>(module.items[ModuleState::loan_type]))) {
    take_loan();
  } else {
    take_buffer();
  }
}

// Once the Loan is without its Memory, no other thread can export, close or push it.
void Pushed::take_loan() {
  memory_ = open_memory(value_);
  window_in(value_).memory = nullptr;
  loan_ = memory_in(memory_).buffer;
  if (Py_REFCNT(memory_) > 1) flags_ = UNILOG_KEEP;
}

void Pushed::take_buffer() {
  if (PyObject_CheckBuffer(value_) == 0) {
    raise(PyExc_TypeError, "push() needs str or bytes, or any other buffer such as an array, not %s",
          Py_TYPE(value_)->tp_name);
  }
  source_ = own(PyMemoryView_FromObject(value_));
  const Py_buffer* const buffer = PyMemoryView_GET_BUFFER(source_.get());
  if (has_objects(buffer->format))
    raise(PyExc_TypeError, "%s",
          "push() cannot take an array of Python objects; pickle it, or give it a dtype");
  if (PyBuffer_IsContiguous(buffer, 'C') != 0) {
    bytes_ = {static_cast<const char*>(buffer->buf), static_cast<std::size_t>(buffer->len)};
    return;
  }
  source_ = own(PyBytes_FromObject(source_.get()));
  bytes_ = bytes_of(source_.get());
}

void Pushed::finish() {
  if (spent_) Py_CLEAR(memory_);
}

Pushed::~Pushed() {
  if (!source_ && memory_ == nullptr) return;
  if (Py_IsInitialized() == 0) {
    [[maybe_unused]] const PyObject* const abandoned =
        source_.release();  // this thread may be without the GIL
  } else if (spent_) {
    Py_XDECREF(memory_);
  } else if (memory_ != nullptr) {
    window_in(value_).memory = memory_;
  }
}

}  // namespace unilog::python
