// Loans and views as Python objects, and the bytes of whatever is pushed.
//
// A buffer of the library belongs to a Memory object, and is released with the last reference to that. A Loan
// or a View has one until it is closed or pushed, and so has each of its exports.
#pragma once

#include "binding.hpp"

namespace unilog::python {

void add_buffer_types(PyObject* module);

// Takes a buffer that came from the Handle object `handle`. `type` is that of a loan or of a view.
Ref wrap_buffer(PyObject* handle, unilog_buffer* buffer, ModuleState::Item type);

inline std::string_view bytes_in(const unilog_buffer* buffer) {
  return {static_cast<const char*>(unilog_buffer_data(buffer)), unilog_buffer_size(buffer)};
}

// What a push is given: a str, any object with a buffer, or a Loan, which is spent meanwhile.
class Pushed {
 public:
  Pushed(const ModuleState& module, PyObject* value);
  ~Pushed();
  Pushed(const Pushed&) = delete;
  Pushed& operator=(const Pushed&) = delete;

  // Null unless it is a Loan.
  unilog_buffer* loan() const { return loan_; }
  std::uint32_t loan_flags() const { return flags_; }
  // Empty for a Loan.
  unilog_bytes bytes() const { return bytes_; }

  // Takes the code of each attempt to push, and needs no GIL.
  int note(int code) {
    spent_ = code == UNILOG_OK || code == UNILOG_OUTCOME_UNKNOWN;
    return code;
  }

  // Lets go of a spent loan, which can give up the GIL, as a destructor must not.
  void finish();

 private:
  void take_loan();
  void take_buffer();

  PyObject* value_;
  unilog_bytes bytes_{};
  Ref source_;  // what `bytes_` points into, if that is not the value
  PyObject* memory_ = nullptr;
  unilog_buffer* loan_ = nullptr;
  std::uint32_t flags_ = 0;
  bool spent_ = false;
};

}  // namespace unilog::python
