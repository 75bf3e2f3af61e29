// What the functions of the C interface share.
#pragma once

#include <unilog/unilog.h>

#include <memory>
#include <string>
#include <unilog/detail/session.hpp>
#include <vector>

#include "libclient/core/os/text.hpp"

struct unilog_handle {
  explicit unilog_handle(std::unique_ptr<unilog::detail::Session> opened) : session(std::move(opened)) {}

  // Throws Error(invalid_argument) if there is none.
  const unilog::detail::MethodDescription& method(std::uint32_t index) const;

  std::unique_ptr<unilog::detail::Session> session;
  const unilog::detail::TypeDescription& type = session->description();
  bool may_expire = true;  // which only the type's code can rule out
  std::string name;
  std::string dir;
  unilog_info info{};
  std::vector<unilog_method> methods;
};

namespace unilog::detail {

// The object that `unilog_open` would open, as far as that is known before attaching to it.
struct Target {
  Options options;
  std::string type;
  const Type* code;  // null for a plugin's type, whose object then exists unless it was not to be created
};
Target find_target(const std::string& name, const char* wanted, const unilog_options& asked);

// Throws Error(type_mismatch) unless the object has the target's type.
void check_type(const std::string& name, const TypeDescription& has, const Target& target);

// Null gives the defaults.
unilog_options checked_options(const unilog_options* theirs);

// They point into `type`.
std::vector<unilog_method> methods_of(const TypeDescription& type);

// Sets this thread's message, and returns the code.
int fail(Errc code, const char* message);

// The same, inside a catch block. Only the cancellation of a thread goes on unwinding.
int fail_with_current_exception();

// A copy that lasts until this thread's next. It lets a caller read a response after the handle's mutex is
// free.
std::string_view keep(std::string_view bytes);

[[noreturn]] void refuse_null(const char* what);

template <class T>
T& given(T* pointer, const char* what) {
  if (pointer == nullptr) refuse_null(what);
  return *pointer;
}

template <class T>
Session& session_of(unilog_handle* handle) {
  const unilog_handle& open = given(handle, "the handle");
  if (open.type.name != type_of<T>.name) {
    throw Error(Errc::type_mismatch, cat("this function is for a ", type_of<T>.name, ", and '", open.name,
                                         "' is a ", open.type.name));
  }
  return *open.session;
}

inline std::string_view view_of(unilog_bytes bytes) {
  if (bytes.data == nullptr && bytes.size > 0) refuse_null("the data of a byte string");
  return {bytes.data, bytes.size};
}

inline unilog_bytes bytes_of(std::string_view view) { return {view.data(), view.size()}; }

inline std::chrono::nanoseconds duration_of(std::uint64_t nanoseconds) {
  return std::chrono::nanoseconds{std::min<std::uint64_t>(nanoseconds, INT64_MAX)};
}

template <class Result, class Value>
void give(Result* wanted, Value value) {
  if (wanted != nullptr) *wanted = value;
}

// Turns what `work` throws into a code. It may also return one.
template <class Work>
int guarded(Work work) {
  try {
    if constexpr (std::is_void_v<decltype(work())>) {
      work();
      return UNILOG_OK;
    } else {
      return work();
    }
  } catch (...) {
    return fail_with_current_exception();
  }
}

template <class Handle, class Work>
int guarded(Handle* handle, Work work) {
  return guarded([&] { return work(given(handle, "the handle")); });
}

}  // namespace unilog::detail
