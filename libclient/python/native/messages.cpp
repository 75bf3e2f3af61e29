// A call first tries without waiting, and keeps the GIL for that unless it has much to copy.
#include "messages.hpp"

#include "buffers.hpp"
#include "handle.hpp"
#include "values.hpp"

#include <algorithm>
#include <chrono>
#include <cstring>

namespace unilog::python {
namespace {

// Below this size a value fits in any log, and copying it costs less than giving up the GIL.
constexpr std::size_t kSmallValue = 16 << 10;
// No log takes a value of this size.
constexpr std::size_t kSurelyPayload = (1 << 20) + 1024;
// As _SLICE_SECONDS in unilog/_times.py.
constexpr std::uint64_t kSliceNs = 100'000'000;

// The usual arguments are spared the call of unilog._times.
std::uint64_t nanoseconds_of(const Handle& handle, PyObject* timeout) {
  if (timeout == Py_None) return UNILOG_FOREVER;
  if (PyFloat_CheckExact(timeout) || PyLong_CheckExact(timeout)) {
    const double seconds =
        PyFloat_CheckExact(timeout) ? PyFloat_AS_DOUBLE(timeout) : PyLong_AsDouble(timeout);
    if (seconds >= 0 && seconds < 1e9) return static_cast<std::uint64_t>(seconds * 1e9);
    PyErr_Clear();
  }
  return number_of(own(PyObject_CallOneArg(handle.module().items[ModuleState::nanoseconds], timeout)).get());
}

// A negative or huge time becomes one that the library refuses, with its own words.
std::uint64_t milliseconds_of(const Handle& handle, PyObject* span) {
  const bool whole = PyLong_CheckExact(span);
  const Ref count =
      whole ? share(span) : own(PyObject_CallOneArg(handle.module().items[ModuleState::milliseconds], span));
  int overflow = 0;
  const auto number = static_cast<std::uint64_t>(PyLong_AsLongLongAndOverflow(count.get(), &overflow));
  if (PyErr_Occurred() != nullptr) throw Raised{};
  return number > INT64_MAX / 1000 ? UINT64_MAX : number * (whole ? 1000 : 1);
}

// Runs `work` with a part of the time until `found()`. In between, signal handlers run and a `close` is seen.
template <class Work, class Found>
void seek(Handle& handle, std::uint64_t timeout, Work work, Found found) {
  check(handle.use(handle.writes_sleep(), [&](unilog_handle* open) { return work(open, 0); }));
  if (found() || timeout == 0) return;
  const auto start = std::chrono::steady_clock::now();
  for (std::uint64_t spent = 0; spent < timeout;) {
    if (PyErr_CheckSignals() != 0) throw Raised{};
    check(handle.use(true,
                     [&](unilog_handle* open) { return work(open, std::min(timeout - spent, kSliceNs)); }));
    if (found()) return;
    spent = std::chrono::nanoseconds(std::chrono::steady_clock::now() - start).count();
  }
}

// For `work` that fills `buffer`, and may then still raise what a signal's handler raised.
template <class Work>
void releasing_on_failure(Handle& handle, unilog_buffer*& buffer, Work work) {
  try {
    work();
  } catch (const Raised&) {
    handle.release(buffer);
    throw;
  }
}

Ref copy_and_release(Handle& handle, unilog_buffer* buffer) {
  PyObject* copy = nullptr;
  releasing_on_failure(handle, buffer,
                       [&] { copy = make_string(bytes_in(buffer), handle.text()).release(); });
  handle.release(buffer);
  return Ref(copy);
}

unilog_buffer* take_view(Handle& handle, std::uint64_t timeout) {
  unilog_buffer* view = nullptr;
  releasing_on_failure(handle, view, [&] {
    seek(
        handle, timeout,
        [&](unilog_handle* open, std::uint64_t part) { return unilog_queue_pop_view(open, part, &view); },
        [&] { return view != nullptr; });
  });
  return view;
}

// Programs of release 0.1 cannot follow the entry of a `pop_view`. But they cannot follow a payload either,
// so after the first of those it may serve, and saves two copies.
Ref pop(PyObject* self, Arguments arguments) {
  expect(arguments, 1);
  Handle& handle = content_of<Handle>(self);
  const std::uint64_t timeout = nanoseconds_of(handle, arguments[0]);
  if (handle.met_payload) {
    unilog_buffer* const view = take_view(handle, timeout);
    return view != nullptr ? copy_and_release(handle, view) : none();
  }
  unilog_bytes value{};
  seek(
      handle, timeout,
      [&](unilog_handle* open, std::uint64_t part) { return unilog_queue_pop(open, part, &value); },
      [&] { return value.data != nullptr; });
  if (value.size > kSurelyPayload) handle.met_payload = true;
  return value.data != nullptr ? make_string({value.data, value.size}, handle.text()) : none();
}

Ref pop_view(PyObject* self, Arguments arguments) {
  expect(arguments, 1);
  Handle& handle = content_of<Handle>(self);
  unilog_buffer* const view = take_view(handle, nanoseconds_of(handle, arguments[0]));
  return view != nullptr ? wrap_buffer(self, view, ModuleState::view_type) : none();
}

Ref loan(PyObject* self, Arguments arguments) {
  expect(arguments, 2);
  Handle& handle = content_of<Handle>(self);
  const Py_ssize_t size = PyNumber_AsSsize_t(arguments[0], nullptr);
  if (PyErr_Occurred() != nullptr) throw Raised{};
  if (size < 0) check(UNILOG_INVALID_ARGUMENT, "the size of a loan must be 0 bytes or more");
  const std::uint64_t timeout = nanoseconds_of(handle, arguments[1]);
  unilog_buffer* lent = nullptr;
  releasing_on_failure(handle, lent, [&] {
    const auto within = [&](std::uint64_t time) {
      return [&, time](unilog_handle* open) { return unilog_loan(open, size, time, &lent); };
    };
    const int code = handle.use(static_cast<std::size_t>(size) >= kSmallValue, within(0));
    check(code == UNILOG_LOG_FULL && timeout > 0 ? handle.use_until_closed(within(timeout)) : code);
  });
  return wrap_buffer(self, lent, ModuleState::loan_type);
}

int try_post_push(Handle& handle, unilog_bytes value) {
  constexpr std::uint32_t kPush = 0;
  Writer out;
  out.length(value.size);
  out.raw({value.data, value.size});
  return handle.use(handle.writes_sleep(), [&](unilog_handle* open) {
    return unilog_try_post(open, kPush, {out.data(), out.size()});
  });
}

int push_loan(Handle& handle, Pushed& value) {
  return handle.use(handle.writes_sleep() || unilog_buffer_size(value.loan()) >= kSmallValue,
                    [&](unilog_handle* open) {
                      return value.note(unilog_queue_push_loan(open, value.loan(), value.loan_flags()));
                    });
}

Ref push(PyObject* self, Arguments arguments) {
  expect(arguments, 1);
  Handle& handle = content_of<Handle>(self);
  Pushed value(handle.module(), arguments[0]);
  if (value.loan() != nullptr) {
    check(push_loan(handle, value));
    value.finish();
    return none();
  }
  const unilog_bytes bytes = value.bytes();
  int code =
      bytes.size < kSmallValue && !handle.writes_sleep() ? try_post_push(handle, bytes) : UNILOG_LOG_FULL;
  if (code == UNILOG_LOG_FULL)
    code = handle.use(true, [&](unilog_handle* open) { return unilog_queue_push(open, bytes); });
  check(code);
  return none();
}

// It raises LogFull where `push` would wait for room for the value.
Ref push_now(PyObject* self, Arguments arguments) {
  expect(arguments, 1);
  Handle& handle = content_of<Handle>(self);
  const Pushed value(handle.module(), arguments[0]);
  if (value.loan() != nullptr) raise(PyExc_TypeError, "%s", "push_now() takes no loan");
  const unilog_bytes bytes = value.bytes();
  int code = bytes.size < kSurelyPayload ? try_post_push(handle, bytes) : UNILOG_TOO_LARGE;
  if (code == UNILOG_TOO_LARGE) {
    code = handle.use(true, [&](unilog_handle* open) {
      unilog_buffer* lent = nullptr;
      if (const int failure = unilog_loan(open, bytes.size, 0, &lent); failure != UNILOG_OK) return failure;
      std::memcpy(unilog_buffer_data(lent), bytes.data, bytes.size);
      const int result = unilog_queue_push_loan(open, lent, 0);
      unilog_buffer_release(lent);
      return result;
    });
  }
  check(code);
  return none();
}

std::int32_t priority_of(PyObject* priority) {
  const Py_ssize_t number = PyNumber_AsSsize_t(priority, nullptr);
  if (PyErr_Occurred() != nullptr) throw Raised{};
  if (number < INT32_MIN || number > INT32_MAX)
    raise(PyExc_OverflowError, "%s", "push() needs a priority that fits 32 bits, signed");
  return static_cast<std::int32_t>(number);
}

// Takes the value, delay, priority, id and timeout.
Ref push_job(PyObject* self, Arguments arguments) {
  expect(arguments, 5);
  Handle& handle = content_of<Handle>(self);
  unilog_job_options options = UNILOG_JOB_OPTIONS_INIT;
  options.delay_ms = milliseconds_of(handle, arguments[1]);
  options.priority = priority_of(arguments[2]);
  std::string id;
  if (PyObject* const given = arguments[3]; given != Py_None) {
    if (!PyUnicode_Check(given) && !PyBytes_Check(given) && !PyByteArray_Check(given) &&
        !PyMemoryView_Check(given))
      raise(PyExc_TypeError, "push() needs str or bytes for an id, not %s", Py_TYPE(given)->tp_name);
    const Pushed text(handle.module(), given);
    id.assign(text.bytes().data, text.bytes().size);
    options.id = {id.data(), id.size()};
  }
  const std::uint64_t timeout = nanoseconds_of(handle, arguments[4]);
  Pushed value(handle.module(), arguments[0]);
  int added = 0;
  const auto within = [&](std::uint64_t time) {
    options.timeout_ns = std::max<std::uint64_t>(time, 1);
    return [&](unilog_handle* open) {
      return value.note(value.loan() != nullptr
                            ? unilog_work_push_loan(open, value.loan(), value.loan_flags(), &options, &added)
                            : unilog_work_push(open, value.bytes(), &options, &added));
    };
  };
  const bool small = value.bytes().size + unilog_buffer_size(value.loan()) < kSmallValue;
  int code = small ? handle.use(handle.writes_sleep(), within(0)) : UNILOG_TIMEOUT;
  if (code == UNILOG_TIMEOUT && (timeout > 0 || !small)) code = handle.use_until_closed(within(timeout));
  check(code);
  value.finish();
  return own(PyBool_FromLong(added));
}

// Gives the receipt, the attempts, and the value or a View of a large one.
Ref reserve(PyObject* self, Arguments arguments) {
  expect(arguments, 2);
  Handle& handle = content_of<Handle>(self);
  handle.refuse_in_handler("reserve");
  const std::uint64_t timeout = nanoseconds_of(handle, arguments[0]);
  const std::uint64_t lease = milliseconds_of(handle, arguments[1]);
  unilog_job job{};
  releasing_on_failure(handle, job.value, [&] {
    seek(
        handle, timeout,
        [&](unilog_handle* open, std::uint64_t part) { return unilog_work_reserve(open, part, lease, &job); },
        [&] { return job.receipt != 0; });
  });
  if (job.receipt == 0) return none();
  Ref value = unilog_buffer_size(job.value) < kSmallValue
                  ? copy_and_release(handle, job.value)
                  : wrap_buffer(self, job.value, ModuleState::view_type);
  return own(Py_BuildValue("KIN", job.receipt, job.attempts, value.release()));
}

int ack_job(unilog_handle* open, std::uint64_t receipt, std::uint64_t /*span*/, int* held) {
  return unilog_work_ack(open, receipt, held);
}

// Takes the receipt and a time.
template <int (*Answer)(unilog_handle*, std::uint64_t, std::uint64_t, int*)>
Ref answer(PyObject* self, Arguments arguments) {
  expect(arguments, 2);
  Handle& handle = content_of<Handle>(self);
  const std::uint64_t receipt = number_of(arguments[0]);
  const std::uint64_t span = milliseconds_of(handle, arguments[1]);
  int held = 0;
  check(handle.use(handle.writes_sleep(),
                   [&](unilog_handle* open) { return Answer(open, receipt, span, &held); }));
  return own(PyBool_FromLong(held));
}

Ref join(PyObject* self, Arguments arguments) {
  expect(arguments, 1);
  Handle& handle = content_of<Handle>(self);
  bool done = false;
  const auto work = [&](unilog_handle* open, std::uint64_t part) -> int {
    const int code = unilog_work_join(open, part);
    done = code == UNILOG_OK;
    return code == UNILOG_TIMEOUT ? UNILOG_OK : code;
  };
  seek(handle, nanoseconds_of(handle, arguments[0]), work, [&] { return done; });
  return own(PyBool_FromLong(static_cast<long>(done)));
}

Ref dead(PyObject* self, Arguments /*none*/) {
  struct Letter {
    std::uint64_t number;
    std::uint32_t attempts;
    std::string value;
  };
  std::vector<Letter> letters;
  const auto visit = [](void* all, std::uint64_t number, std::uint32_t attempts, unilog_bytes value) {
    static_cast<std::vector<Letter>*>(all)->push_back({number, attempts, {value.data, value.size}});
  };
  Handle& handle = content_of<Handle>(self);
  check(handle.use(true, [&](unilog_handle* open) { return unilog_work_dead(open, visit, &letters); }));
  Ref list = own(PyList_New(0));
  for (Letter& letter : letters) {
    const Ref value = make_string(std::exchange(letter.value, {}), handle.text());
    const Ref one = own(Py_BuildValue("KIO", letter.number, letter.attempts, value.get()));
    if (PyList_Append(list.get(), one.get()) != 0) throw Raised{};
  }
  return list;
}

}  // namespace

std::span<const PyMethodDef> message_methods() {
  static const PyMethodDef methods[] = {method<push>("push"),
                                        method<push_now>("push_now"),
                                        method<pop>("pop"),
                                        method<pop_view>("pop_view"),
                                        method<loan>("loan"),
                                        method<push_job>("push_job"),
                                        method<reserve>("reserve"),
                                        method<answer<ack_job>>("ack"),
                                        method<answer<unilog_work_release>>("release"),
                                        method<answer<unilog_work_extend>>("extend"),
                                        method<join>("join"),
                                        method<dead>("dead")};
  return methods;
}

}  // namespace unilog::python
