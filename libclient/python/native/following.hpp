// The watches and subscribers of the C interface as Python objects.
#pragma once

#include "python.hpp"

namespace unilog::python {

void add_following_types(PyObject* module);
PyObject* open_watch(PyObject* module, PyObject* arguments);
PyObject* open_subscriber(PyObject* module, PyObject* arguments);

}  // namespace unilog::python
