#include "handle.hpp"

#include "values.hpp"

namespace unilog::python {
namespace {

// The optional last argument of a wait: a bytearray whose one byte another thread sets to end the wait.
const char* stop_flag(Arguments last) {
  if (last.empty()) return nullptr;
  if (!PyByteArray_Check(last[0])) raise(PyExc_TypeError, "%s", "the flag must be a bytearray");
  return PyByteArray_AsString(last[0]);
}

}  // namespace

Handle::Opened Handle::connect(const char* name, const char* type, const unilog_options& options) {
  unilog_handle* handle = nullptr;
  Opened opened(nullptr, unilog_close);
  unsigned sleepers = 0;
  check(LibraryCall(sleepers).run(true, [&] {
    const int code = unilog_open(name, type, &options, &handle);
    opened.reset(handle);
    return code;
  }));
  return opened;
}

Handle::Handle(const ModuleState& module, const char* name, const char* type, const unilog_options& options,
               bool text)
    : module_(module), handle_(connect(name, type, options)), options_(options), text_(text) {
  unilog_handle* const handle = handle_.get();
  unilog_describe(handle, &info_);
  for (std::uint32_t index = 0; index < info_->method_count; ++index) {
    const unilog_method* method = nullptr;
    unilog_describe_method(handle, index, &method);
    methods_.push_back({index, method->name, method->arguments, method->response, method->kind});
  }
  remote_ = (info_->flags & UNILOG_OPEN_REMOTE) != 0;
  writes_sleep_ = remote_ || info_->durability == UNILOG_DURABILITY_SYNC;
}

Ref Handle::describe(Arguments /*none*/) {
  const Ref methods = own(PyList_New(0));
  for (const Method& method : methods_) {
    const Ref one = own(Py_BuildValue("sssI", method.name.c_str(), method.arguments.c_str(),
                                      method.response.c_str(), method.kind));
    if (PyList_Append(methods.get(), one.get()) != 0) throw Raised{};
  }
  open();
  return own(Py_BuildValue("NsIO", PyUnicode_DecodeFSDefault(info_->dir), info_->type, info_->type_version,
                           methods.get()));
}

Ref Handle::call(Arguments arguments) {
  Writer out;
  const Method& method = encode(arguments, out);
  unilog_bytes response{};
  const auto work = [&](unilog_handle* handle) {
    return unilog_call(handle, method.index, {out.data(), out.size()}, &response);
  };
  check(run(callers_, method.kind != UNILOG_METHOD_READ || remote_, work));
  return read_response(method.response, {response.data, response.size}, text_);
}

Ref Handle::post(Arguments arguments) {
  Writer out;
  const std::uint32_t index = encode(arguments, out).index;
  const unilog_bytes bytes{out.data(), out.size()};
  const auto try_post = [&](unilog_handle* handle) { return unilog_try_post(handle, index, bytes); };
  int code = writes_sleep_ ? UNILOG_LOG_FULL : run(callers_, false, try_post);
  if (code == UNILOG_LOG_FULL)
    code = run(callers_, true, [&](unilog_handle* handle) { return unilog_post(handle, index, bytes); });
  check(code);
  return none();
}

Ref Handle::try_post(Arguments arguments) {
  Writer out;
  const std::uint32_t index = encode(arguments, out).index;
  const auto work = [&](unilog_handle* handle) {
    return unilog_try_post(handle, index, {out.data(), out.size()});
  };
  return unless(UNILOG_LOG_FULL, run(callers_, writes_sleep_, work));
}

Ref Handle::encoded(Arguments arguments) {
  Writer out;
  encode(arguments, out);
  return own(PyBytes_FromStringAndSize(out.data(), size_of(out.bytes())));
}

// Takes each call's method and encoded arguments in turn. A call that threw has an exception as its result.
Ref Handle::batch(Arguments arguments) {
  std::vector<unilog_invocation> calls;
  for (; arguments.size() >= 2; arguments = arguments.subspan(2)) {
    char* data = nullptr;
    Py_ssize_t size = 0;
    if (PyBytes_AsStringAndSize(arguments[1], &data, &size) != 0) throw Raised{};
    calls.push_back({method_at(arguments).index, {data, static_cast<std::size_t>(size)}});
  }
  std::vector<unilog_result> results(calls.size());
  check(run(callers_, true, [&](unilog_handle* handle) {
    return unilog_batch(handle, calls.data(), calls.size(), results.data());
  }));
  std::vector<std::string> copies;  // Python code runs below, and a call of its own would end the results
  copies.reserve(results.size());
  for (const unilog_result& result : results) copies.emplace_back(result.bytes.data, result.bytes.size);
  Ref list = own(PyList_New(0));
  for (std::size_t i = 0; i < calls.size(); ++i) {
    const Ref one = results[i].code == UNILOG_OK
                        ? read_response(methods_[calls[i].method].response, copies[i], text_)
                        : module_.error_of(results[i].code, copies[i]);
    if (PyList_Append(list.get(), one.get()) != 0) throw Raised{};
  }
  return list;
}

Ref Handle::position(Arguments /*none*/) {
  std::uint64_t position = 0;
  const auto work = [&](unilog_handle* handle) { return unilog_position(handle, &position); };
  check(run(callers_, false, work));
  return own(PyLong_FromUnsignedLongLong(position));
}

Ref Handle::settings(Arguments /*none*/) {
  unilog_options has = UNILOG_OPTIONS_INIT;
  check(run(callers_, false, [&](unilog_handle* handle) { return unilog_get_settings(handle, &has); }));
  return own(Py_BuildValue("IKIIKK", has.durability, has.log_size, has.max_clients, has.mode, has.retain,
                           has.max_bytes));
}

Ref Handle::wait(Arguments arguments) {
  if (arguments.size() != 2) raise(PyExc_TypeError, "wait() takes a position and nanoseconds");
  const std::uint64_t position = number_of(arguments[0]);
  const std::uint64_t timeout = number_of(arguments[1]);
  const auto work = [&](unilog_handle* handle) { return unilog_wait(handle, position, timeout); };
  return unless(UNILOG_TIMEOUT, run(waiters_, true, work));
}

Ref Handle::flush(Arguments arguments) {
  check(run(waiters_, true, unilog_flush, stop_flag(arguments)));
  return none();
}

Ref Handle::wait_shipped(Arguments arguments) {
  if (arguments.empty()) raise(PyExc_TypeError, "wait_shipped() takes nanoseconds");
  const std::uint64_t timeout = number_of(arguments[0]);
  const auto work = [&](unilog_handle* handle) { return unilog_wait_shipped(handle, timeout); };
  return unless(UNILOG_TIMEOUT, run(waiters_, true, work, stop_flag(arguments.subspan(1))));
}

Ref Handle::client(Arguments /*none*/) {
  refuse_in_handler("client");
  std::uint64_t client = 0;
  check(run(callers_, false, [&](unilog_handle* handle) { return unilog_client(handle, &client); }));
  return own(PyLong_FromUnsignedLongLong(client));
}

Ref Handle::close(Arguments /*none*/) {
  __atomic_store_n(&closed_, 1, __ATOMIC_RELAXED);
  release_if_idle();
  return none();
}

void Handle::refuse_in_handler(const char* method) const {
  if (!LibraryCall::interrupts(callers_, waiters_)) return;
  throw Error(Errc::invalid_argument, std::string(method) +
                                          "() cannot be used by a signal's handler that has interrupted a "
                                          "call on the same handle; open another handle");
}

void Handle::release(unilog_buffer* buffer) {
  if (buffer == nullptr) return;
  forget_parents_threads();
  if (LibraryCall::interrupts(callers_, waiters_)) return put_off_.push_back(buffer);
  LibraryCall(callers_).run_without_handlers(writes_sleep_ || callers_ > 0, [&] {
    unilog_buffer_release(buffer);
    return UNILOG_OK;
  });
  release_if_idle();
}

const Handle::Method& Handle::method_at(Arguments arguments) const {
  const std::uint64_t index = arguments.empty() ? UINT64_MAX : number_of(arguments[0]);
  if (index >= methods_.size()) check(UNILOG_INVALID_ARGUMENT, "there is no method of that number");
  return methods_[index];
}

const Handle::Method& Handle::encode(Arguments arguments, Writer& out) const {
  const Method& method = method_at(arguments);
  write_arguments(method.name.c_str(), method.arguments, arguments.subspan(1), out);
  return method;
}

int Handle::run_aside(const std::function<int(unilog_handle*)>& work) {
  unilog_options options = options_;
  options.dir = info_->dir;
  options.flags |= UNILOG_OPEN_EXISTING;
  options.max_bytes = 0;  // only the first open checks it
  const Opened aside = connect(info_->name, info_->type, options);
  unsigned sleepers = 0;
  return LibraryCall(sleepers).run(true, [&] { return work(aside.get()); });
}

PyObject* open_handle(PyObject* module, PyObject* arguments) {
  const ModuleState& state = state_of(module);
  return guarded(state, [&] {
    const char* name = nullptr;
    const char* type = nullptr;
    int text = 0;
    PyObject* given = nullptr;
    if (PyArg_ParseTuple(arguments, "szpO", &name, &type, &text, &given) == 0) throw Raised{};
    unilog_options options = options_from(given);
    options.flags |= UNILOG_OPEN_THREADS;
    return boxed(state, ModuleState::handle_type,
                 std::make_unique<Handle>(state, name, type, options, text != 0));
  });
}

void add_handle_type(PyObject* module, std::span<const PyMethodDef> more_methods) {
  static std::vector<PyMethodDef>& methods = *[&] {
    auto* const all = new std::vector<PyMethodDef>{
        // it must outlast every interpreter
        method<&Handle::describe>("describe"), method<&Handle::call>("call"),
        method<&Handle::post>("post"),         method<&Handle::try_post>("try_post"),
        method<&Handle::encoded>("encoded"),   method<&Handle::batch>("batch"),
        method<&Handle::position>("position"), method<&Handle::wait>("wait"),
        method<&Handle::flush>("flush"),       method<&Handle::wait_shipped>("wait_shipped"),
        method<&Handle::settings>("settings"), method<&Handle::client>("client"),
        method<&Handle::close>("close"),
    };
    all->insert(all->end(), more_methods.begin(), more_methods.end());
    all->push_back({});
    return all;
  }();
  PyType_Slot slots[] = {{Py_tp_methods, methods.data()}, destructor_slot<Handle>(), {}};
  state_of(module).add_type(module, ModuleState::handle_type, "unilog._native.Handle", slots);
}

}  // namespace unilog::python
