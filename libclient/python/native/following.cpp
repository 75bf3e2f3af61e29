#include "following.hpp"

#include "binding.hpp"
#include "library_call.hpp"
#include "values.hpp"

namespace unilog::python {
namespace {

// Owns what the library allows only one thread at a time to use. Another may still close it.
template <class Raw, void (*Close)(Raw*)>
class Follower {
 public:
  template <class Open>
  explicit Follower(Open open) {
    unsigned sleepers = 0;
    check(LibraryCall(sleepers).run(true, [&] {
      Raw* raw = nullptr;
      const int code = open(&raw);
      raw_.reset(raw);
      return code;
    }));
  }

  void close() {
    closed_ = true;
    if (!busy_) raw_.reset();
  }

  // What the library returns lasts as long as this does.
  class Use {
   public:
    explicit Use(Follower& follower) : follower_(follower) {
      if (follower.closed_) check(UNILOG_CLOSED, "this watch or subscriber is closed; open another");
      if (std::exchange(follower.busy_, true))
        check(UNILOG_INVALID_ARGUMENT,
              "this watch or subscriber is in another call; give each thread its own");
    }
    ~Use() {
      follower_.busy_ = false;
      if (follower_.closed_) follower_.close();
    }
    Use(const Use&) = delete;
    Use& operator=(const Use&) = delete;

    template <class Work>
    int run(bool may_sleep, Work work) const {
      unsigned sleepers = 0;
      return LibraryCall(sleepers).run(may_sleep, [&] { return work(follower_.raw_.get()); });
    }

   private:
    Follower& follower_;
  };

 private:
  std::unique_ptr<Raw, void (*)(Raw*)> raw_{nullptr, Close};
  bool closed_ = false;
  bool busy_ = false;
};

class Watch {
 public:
  Watch(const char* name, const unilog_options& options)
      : watch_([&](unilog_watch** watch) { return unilog_watch_open(name, &options, watch); }) {}

  Ref fileno(Arguments /*none*/) {
    int fd = -1;
    check(Owner::Use(watch_).run(false, [&](unilog_watch* watch) { return unilog_watch_fd(watch, &fd); }));
    return own(PyLong_FromLong(fd));
  }

  Ref reset(Arguments /*none*/) {
    check(Owner::Use(watch_).run(false, unilog_watch_reset));
    return none();
  }

  Ref close(Arguments /*none*/) {
    watch_.close();
    return none();
  }

 private:
  using Owner = Follower<unilog_watch, unilog_watch_close>;
  Owner watch_;
};

class Subscriber {
 public:
  Subscriber(const char* name, const char* type, std::uint64_t from, const unilog_options& options, bool text)
      : subscriber_([&](unilog_subscriber** subscriber) {
          const int code = unilog_subscriber_open(name, type, from, &options, subscriber);
          return code == UNILOG_OK ? unilog_subscriber_position(*subscriber, &position_) : code;
        }),
        text_(text) {}

  Ref next(Arguments arguments) {
    expect(arguments, 1);
    const std::uint64_t timeout = number_of(arguments[0]);
    const Owner::Use use(subscriber_);
    const unilog_entry* entry = nullptr;
    std::uint64_t position = position_;
    const int code = use.run(timeout > 0, [&](unilog_subscriber* subscriber) {
      const int result = unilog_subscriber_next(subscriber, timeout, &entry);
      unilog_subscriber_position(subscriber, &position);
      return result;
    });
    position_ = position;
    if (code == UNILOG_TIMEOUT) return none();
    check(code);
    const bool outcome = entry->decides != UNILOG_NO_POSITION;
    const Ref calls = own(PyTuple_New(entry->call_count));
    for (std::uint32_t i = 0; i < entry->call_count; ++i)
      PyTuple_SET_ITEM(calls.get(), i, read_call(entry->calls[i], outcome).release());
    const Ref time =
        entry->time_ns != 0 ? own(PyFloat_FromDouble(static_cast<double>(entry->time_ns) / 1e9)) : none();
    const Ref decides = outcome ? own(PyLong_FromUnsignedLongLong(entry->decides)) : none();
    return own(
        Py_BuildValue("KIOOO", entry->position, entry->client, time.get(), decides.get(), calls.get()));
  }

  Ref position(Arguments /*none*/) { return own(PyLong_FromUnsignedLongLong(position_)); }

  Ref close(Arguments /*none*/) {
    subscriber_.close();
    return none();
  }

 private:
  using Owner = Follower<unilog_subscriber, unilog_subscriber_close>;

  Ref read_call(const unilog_logged_call& call, bool outcome) const {
    const unilog_method& method = *call.method;
    Reader in({call.arguments.data, call.arguments.size});
    const Ref value = read_value(outcome ? method.response : method.arguments, in, text_);
    return own(Py_BuildValue(outcome ? "s(O)" : "sO", method.name, value.get()));
  }

  std::uint64_t position_ = 0;  // a copy, which any thread may read at any time
  Owner subscriber_;
  bool text_;
};

}  // namespace

PyObject* open_watch(PyObject* module, PyObject* arguments) {
  const ModuleState& state = state_of(module);
  return guarded(state, [&] {
    const char* name = nullptr;
    PyObject* options = nullptr;
    if (PyArg_ParseTuple(arguments, "sO", &name, &options) == 0) throw Raised{};
    return boxed(state, ModuleState::watch_type, std::make_unique<Watch>(name, options_from(options)));
  });
}

PyObject* open_subscriber(PyObject* module, PyObject* arguments) {
  const ModuleState& state = state_of(module);
  return guarded(state, [&] {
    const char* name = nullptr;
    const char* type = nullptr;
    int text = 0;
    PyObject* options = nullptr;
    unsigned long long from = 0;
    if (PyArg_ParseTuple(arguments, "szpOK", &name, &type, &text, &options, &from) == 0) throw Raised{};
    return boxed(state, ModuleState::subscriber_type,
                 std::make_unique<Subscriber>(name, type, from, options_from(options), text != 0));
  });
}

void add_following_types(PyObject* module) {
  static PyMethodDef of_watch[] = {
      method<&Watch::fileno>("fileno"), method<&Watch::reset>("reset"), method<&Watch::close>("close"), {}};
  PyType_Slot watch_slots[] = {{Py_tp_methods, of_watch}, destructor_slot<Watch>(), {}};
  state_of(module).add_type(module, ModuleState::watch_type, "unilog._native.Watch", watch_slots);

  static PyMethodDef of_subscriber[] = {method<&Subscriber::next>("next"),
                                        method<&Subscriber::position>("position"),
                                        method<&Subscriber::close>("close"),
                                        {}};
  PyType_Slot subscriber_slots[] = {{Py_tp_methods, of_subscriber}, destructor_slot<Subscriber>(), {}};
  state_of(module).add_type(module, ModuleState::subscriber_type, "unilog._native.Subscriber",
                            subscriber_slots);
}

}  // namespace unilog::python
