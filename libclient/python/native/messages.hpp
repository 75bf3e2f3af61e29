// The methods of a Handle object that are for a queue or a work queue.
#pragma once

#include "python.hpp"

#include <span>

namespace unilog::python {

std::span<const PyMethodDef> message_methods();

}  // namespace unilog::python
