// Turns Python values into encoded bytes and back, by their schema. docs/bindings.md has the table.
#pragma once

#include "python.hpp"

#include <span>
#include <unilog/bytes.hpp>

namespace unilog::python {

// It lets any bytes pass through a `str` and back.
inline constexpr const char* kEscapes = "surrogateescape";

// A `str` if `text` is set, and otherwise `bytes`.
inline Ref make_string(std::string_view bytes, bool text) {
  return own(text ? PyUnicode_DecodeUTF8(bytes.data(), size_of(bytes), kEscapes)
                  : PyBytes_FromStringAndSize(bytes.data(), size_of(bytes)));
}

// Optional arguments at the end may be left out. `method` is a name for messages.
void write_arguments(const char* method, std::string_view schema, std::span<PyObject* const> arguments,
                     Writer& out);

// A string becomes `str` if `text` is set, and otherwise `bytes`.
Ref read_response(std::string_view schema, std::string_view bytes, bool text);

// The same for the next value in bytes that no other call of the library can end.
Ref read_value(std::string_view schema, Reader& in, bool text);

}  // namespace unilog::python
