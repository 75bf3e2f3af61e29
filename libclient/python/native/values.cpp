#include "values.hpp"

#include <cmath>
#include <limits>
#include <unilog/detail/schema_text.hpp>

namespace unilog::python {
namespace {

using detail::alternative_schema;
using detail::inner_schemas;
using detail::number_size;
using detail::take_schema;

bool is_signed(char letter) { return letter >= 'a'; }

Py_ssize_t count_schemas(std::string_view schemas) {
  Py_ssize_t count = 0;
  for (; !schemas.empty(); ++count) take_schema(schemas);
  return count;
}

class Encoder {
 public:
  Encoder(const char* method, Writer& out) : method_(method), out_(out) {}

  void write(std::string_view schema, PyObject* value) {
    switch (const char letter = schema.at(0)) {
      case 's':
        return write_string(value);
      case 'n':
        if (value != Py_None) refuse("None", value);
        return;
      case '?':
        if (!PyBool_Check(value)) refuse("a bool", value);
        return out_.length(value == Py_True ? 1 : 0);
      case 'o':
        out_.length(value != Py_None ? 1 : 0);
        if (value != Py_None) write(schema.substr(1), value);
        return;
      case 'f':
      case 'd':
        return write_real(letter, value);
      case '(':
        return write_tuple(inner_schemas(schema), value);
      case '<':
        return write_variant(schema, value);
      case 'l':
      case 'm':
        return write_items(schema, value);
      default:
        return write_integer(letter, value);
    }
  }

 private:
  [[noreturn]] void refuse(const char* wanted, PyObject* value) const {
    raise(PyExc_TypeError, "%s() needs %s, not %s", method_, wanted, Py_TYPE(value)->tp_name);
  }

  void write_bytes(const void* data, Py_ssize_t size) {
    out_.length(size);
    out_.raw({static_cast<const char*>(data), static_cast<std::size_t>(size)});
  }

  void write_string(PyObject* value) {
    if (PyUnicode_Check(value)) {
      if (PyUnicode_IS_COMPACT_ASCII(value))
        return write_bytes(PyUnicode_DATA(value), PyUnicode_GET_LENGTH(value));
      return write_string(own(PyUnicode_AsEncodedString(value, "utf-8", kEscapes)).get());
    }
    if (PyBytes_Check(value)) return write_bytes(PyBytes_AS_STRING(value), PyBytes_GET_SIZE(value));
    if (!PyByteArray_Check(value) && !PyMemoryView_Check(value)) refuse("str or bytes", value);
    write_string(own(PyBytes_FromObject(value)).get());
  }

  void write_integer(char letter, PyObject* value) {
    const std::size_t size = number_size(letter);
    if (size == 0) detail::malformed("a schema has an unknown letter");
    if (PyIndex_Check(value) == 0) refuse("an int", value);
    const Ref number = own(PyNumber_Index(value));
    const std::uint64_t bits = is_signed(letter) ? static_cast<std::uint64_t>(PyLong_AsLongLong(number.get()))
                                                 : PyLong_AsUnsignedLongLong(number.get());
    const std::uint64_t largest = UINT64_MAX >> (64 - 8 * size);
    const std::uint64_t above_least = is_signed(letter) ? bits + largest / 2 + 1 : bits;
    if (PyErr_Occurred() != nullptr || above_least > largest) {
      PyErr_Clear();
      raise(PyExc_OverflowError, "%s() needs an int that fits %zu bits, %s", method_, 8 * size,
            is_signed(letter) ? "signed" : "and is not negative");
    }
    std::memcpy(out_.extend(size), &bits, size);
  }

  void write_real(char letter, PyObject* value) {
    if (PyNumber_Check(value) == 0) refuse("a float", value);
    const double wide = PyFloat_AsDouble(value);
    if (PyErr_Occurred() != nullptr) throw Raised{};
    if (letter == 'd') return out_.raw({reinterpret_cast<const char*>(&wide), sizeof wide});
    if (std::isfinite(wide) && std::abs(wide) > std::numeric_limits<float>::max())
      raise(PyExc_OverflowError, "%s() needs a float that fits 32 bits", method_);
    const auto narrow = static_cast<float>(wide);
    out_.raw({reinterpret_cast<const char*>(&narrow), sizeof narrow});
  }

  // A tuple cannot change while its items' own code runs.
  Ref items_of(PyObject* value, const char* wanted) const {
    const bool iterable = Py_TYPE(value)->tp_iter != nullptr || PySequence_Check(value) != 0;
    if (!iterable || PyUnicode_Check(value) || PyDict_Check(value)) refuse(wanted, value);
    return own(PySequence_Tuple(value));
  }

  Ref exactly(Py_ssize_t count, PyObject* value, const char* wanted) const {
    if (PySequence_Check(value) == 0 || PyBytes_Check(value)) refuse(wanted, value);
    Ref items = items_of(value, wanted);
    if (const Py_ssize_t given = PyTuple_GET_SIZE(items.get()); given != count)
      raise(PyExc_TypeError, "%s() needs %s of %zd items, not of %zd", method_, wanted, count, given);
    return items;
  }

  void write_tuple(std::string_view parts, PyObject* value) {
    const Ref items = exactly(count_schemas(parts), value, "a tuple");
    for (Py_ssize_t i = 0; !parts.empty(); ++i) write(take_schema(parts), PyTuple_GET_ITEM(items.get(), i));
  }

  void write_variant(std::string_view schema, PyObject* value) {
    const Ref pair = exactly(2, value, "an (index, value) tuple");
    const Py_ssize_t index = PyNumber_AsSsize_t(PyTuple_GET_ITEM(pair.get(), 0), nullptr);
    if (PyErr_Occurred() != nullptr) throw Raised{};
    if (const Py_ssize_t count = count_schemas(inner_schemas(schema)); index < 0 || index >= count)
      raise(PyExc_ValueError, "%s() needs a variant's index from 0 to %zd", method_, count - 1);
    out_.length(index);
    write(alternative_schema(schema, index), PyTuple_GET_ITEM(pair.get(), 1));
  }

  void write_items(std::string_view schema, PyObject* value) {
    const bool map = schema[0] == 'm';
    const bool mapping = map && PyObject_HasAttrString(value, "items") != 0;
    const Ref items =
        items_of(mapping ? own(PyMapping_Items(value)).get() : value, map ? "a mapping" : "a list");
    out_.length(PyTuple_GET_SIZE(items.get()));
    for (Py_ssize_t i = 0; i < PyTuple_GET_SIZE(items.get()); ++i)
      write(schema.substr(1), PyTuple_GET_ITEM(items.get(), i));
  }

  const char* method_;
  Writer& out_;
};

class Decoder {
 public:
  Decoder(Reader& in, bool text) : in_(in), text_(text) {}

  // Within the key of a map, containers become tuples, which can be hashed.
  Ref read(std::string_view schema, bool key = false) {
    switch (const char letter = schema.at(0)) {
      case 's':
        return make_string(in_.raw(in_.length()), text_);
      case 'n':
        return none();
      case '?':
        return own(PyBool_FromLong(fixed<std::uint8_t>()));
      case 'o':
        return fixed<std::uint8_t>() != 0 ? read(schema.substr(1), key) : none();
      case 'f':
        return own(PyFloat_FromDouble(fixed<float>()));
      case 'd':
        return own(PyFloat_FromDouble(fixed<double>()));
      case '(':
        return read_tuple(inner_schemas(schema), key);
      case '<': {
        const unsigned long long index = in_.length();
        return own(Py_BuildValue("KO", index, read(alternative_schema(schema, index), key).get()));
      }
      case 'l':
      case 'm':
        return letter == 'm' && !key ? read_map(schema.substr(1)) : read_list(schema.substr(1), key);
      default:
        return read_integer(letter);
    }
  }

 private:
  template <class Number>
  Number fixed(std::size_t size = sizeof(Number)) {
    Number number{};
    std::memcpy(&number, in_.raw(size).data(), size);
    return number;
  }

  Ref read_integer(char letter) {
    const std::size_t size = number_size(letter);
    if (size == 0) detail::malformed("a schema has an unknown letter");
    const auto bits = fixed<std::uint64_t>(size);
    const std::size_t spare = 64 - 8 * size;
    return own(is_signed(letter) ? PyLong_FromLongLong(static_cast<std::int64_t>(bits << spare) >> spare)
                                 : PyLong_FromUnsignedLongLong(bits));
  }

  Ref read_tuple(std::string_view parts, bool key) {
    Ref tuple = own(PyTuple_New(count_schemas(parts)));
    for (Py_ssize_t i = 0; !parts.empty(); ++i)
      PyTuple_SET_ITEM(tuple.get(), i, read(take_schema(parts), key).release());
    return tuple;
  }

  Ref read_list(std::string_view item, bool key) {
    Ref list = own(PyList_New(0));
    for (std::uint64_t left = in_.length(); left > 0; --left) {
      if (PyList_Append(list.get(), read(item, key).get()) != 0) throw Raised{};
    }
    return key ? own(PyList_AsTuple(list.get())) : std::move(list);
  }

  Ref read_map(std::string_view pair) {
    std::string_view value_schema = inner_schemas(pair);
    const std::string_view key_schema = take_schema(value_schema);
    Ref map = own(PyDict_New());
    for (std::uint64_t left = in_.length(); left > 0; --left) {
      const Ref key = read(key_schema, true);
      if (PyDict_SetItem(map.get(), key.get(), read(value_schema).get()) != 0) throw Raised{};
    }
    return map;
  }

  Reader& in_;
  bool text_;
};

}  // namespace

void write_arguments(const char* method, std::string_view schema, std::span<PyObject* const> arguments,
                     Writer& out) {
  std::string_view parts = inner_schemas(schema);
  const auto miscounted = [&] {
    raise(PyExc_TypeError, "%s() takes %zd argument(s), and got %zu", method,
          count_schemas(inner_schemas(schema)), arguments.size());
  };
  Encoder encoder(method, out);
  for (PyObject* argument : arguments) {
    if (parts.empty()) miscounted();
    encoder.write(take_schema(parts), argument);
  }
  while (!parts.empty()) {
    if (take_schema(parts)[0] != 'o') miscounted();
    out.length(0);
  }
}

Ref read_value(std::string_view schema, Reader& in, bool text) { return Decoder(in, text).read(schema); }

Ref read_response(std::string_view schema, std::string_view bytes, bool text) {
  // Making a container can run the garbage collector, and so any code, whose own call would end `bytes`.
  const bool plain = schema.find_first_of("(<lm") == std::string_view::npos;
  const std::string copy(plain ? std::string_view{} : bytes);
  Reader in(plain ? bytes : copy);
  Ref value = Decoder(in, text).read(schema);
  in.expect_end();
  return value;
}

}  // namespace unilog::python
