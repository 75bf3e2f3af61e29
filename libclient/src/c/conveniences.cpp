// The C interface's functions for counter, kv and queue.
#include <unilog/counter.hpp>
#include <unilog/kv.hpp>
#include <unilog/queue.hpp>

#include "libclient/core/attach/session.hpp"
#include "libclient/src/c/handle.hpp"

namespace unilog::detail {
namespace {

template <class T, auto F, class... Args>
void begin_call(Session& session, Args... arguments) {
  ArgumentsOf<F>::write(session.begin(method_index<T, F>, TraitsOf<T, F>::kStamped), arguments...);
}

template <class T, auto F, class... Args>
void post_method(unilog_handle* handle, Args... arguments) {
  Session& session = session_of<T>(handle);
  const Session::Turn turn(session);
  begin_call<T, F>(session, arguments...);
  session.post(true);
}

// An optional string becomes unilog_bytes.
template <class T, auto F, class... Args>
auto call_method(unilog_handle* handle, Args... arguments) {
  Session& session = session_of<T>(handle);
  const Session::Turn turn(session);
  begin_call<T, F>(session, arguments...);
  const auto value =
      returned_value(TraitsOf<T, F>::kKind == MethodKind::read ? session.ask() : session.call());
  if constexpr (std::is_arithmetic_v<ResponseOf<T, F>>) {
    return decode<ResponseOf<T, F>>(value);
  } else {
    const auto text = decode<std::optional<std::string_view>>(value);
    return text ? bytes_of(keep(*text)) : unilog_bytes{};
  }
}

std::optional<std::chrono::milliseconds> life_of(std::uint64_t ttl_ms) {
  if (ttl_ms == 0) return std::nullopt;
  return std::chrono::milliseconds{static_cast<std::int64_t>(std::min<std::uint64_t>(ttl_ms, INT64_MAX))};
}

unilog_bytes pop_within(unilog_handle* handle, std::chrono::nanoseconds timeout) {
  InnerSession& session = InnerSession::of(session_of<QueueState>(handle));
  unilog_bytes value{};
  const auto popped = [&] {
    // Popping from nothing is a read, so a consumer that polls does not fill the log.
    if (session.access() == Access::read_only || call_method<QueueState, &QueueState::size>(handle) > 0)
      value = call_method<QueueState, &QueueState::pop>(handle);
    return value.data != nullptr;
  };
  if (!popped() && timeout.count() > 0) session.wait_for_entries(Deadline(timeout), popped);
  return value;
}

}  // namespace
}  // namespace unilog::detail

using namespace unilog::detail;

int unilog_counter_add(unilog_handle* handle, std::int64_t amount, std::int64_t* value) {
  return guarded([&] { give(value, call_method<CounterState, &CounterState::add>(handle, amount)); });
}

int unilog_counter_get(unilog_handle* handle, std::int64_t* value) {
  return guarded([&] { give(value, call_method<CounterState, &CounterState::get>(handle)); });
}

int unilog_kv_put(unilog_handle* handle, unilog_bytes key, unilog_bytes value) {
  return guarded([&] {
    if (value.size < Session::kLongValue)
      return post_method<KvState, &KvState::put>(handle, view_of(key), view_of(value));
    Session& session = session_of<KvState>(handle);
    const Session::Turn turn(session);
    session.store_long(view_of(key), view_of(value));
  });
}

int unilog_kv_put_if_absent(unilog_handle* handle, unilog_bytes key, unilog_bytes value, std::uint64_t ttl_ms,
                            int* changed) {
  return guarded([&] {
    give(changed, call_method<KvState, &KvState::put_if_absent>(handle, view_of(key), view_of(value),
                                                                life_of(ttl_ms)));
  });
}

int unilog_kv_get(unilog_handle* handle, unilog_bytes key, unilog_bytes* value) {
  return guarded([&] { give(value, call_method<KvState, &KvState::get>(handle, view_of(key))); });
}

int unilog_kv_del(unilog_handle* handle, unilog_bytes key, int* changed) {
  return guarded([&] { give(changed, call_method<KvState, &KvState::del>(handle, view_of(key))); });
}

int unilog_kv_incr(unilog_handle* handle, unilog_bytes key, std::int64_t amount, std::int64_t* value) {
  return guarded([&] { give(value, call_method<KvState, &KvState::incr>(handle, view_of(key), amount)); });
}

int unilog_kv_incr_for(unilog_handle* handle, unilog_bytes key, std::int64_t amount, std::uint64_t ttl_ms,
                       std::int64_t* value) {
  const auto life = life_of(ttl_ms);
  if (!life) return unilog_kv_incr(handle, key, amount, value);
  return guarded(
      [&] { give(value, call_method<KvState, &KvState::incr_for>(handle, view_of(key), amount, *life)); });
}

int unilog_kv_cas(unilog_handle* handle, unilog_bytes key, unilog_bytes expected, unilog_bytes desired,
                  int* changed) {
  return guarded([&] {
    give(changed,
         call_method<KvState, &KvState::cas>(handle, view_of(key), view_of(expected), view_of(desired)));
  });
}

int unilog_kv_clear(unilog_handle* handle) {
  return guarded([&] { post_method<KvState, &KvState::clear>(handle); });
}

int unilog_kv_size(unilog_handle* handle, std::uint64_t* size) {
  return guarded([&] { give(size, call_method<KvState, &KvState::size>(handle)); });
}

int unilog_queue_push(unilog_handle* handle, unilog_bytes value) {
  return guarded([&] { push_value(session_of<QueueState>(handle), view_of(value), true); });
}

int unilog_queue_pop(unilog_handle* handle, std::uint64_t timeout_ns, unilog_bytes* value) {
  return guarded([&] { give(value, pop_within(handle, duration_of(timeout_ns))); });
}

int unilog_queue_size(unilog_handle* handle, std::uint64_t* size) {
  return guarded([&] { give(size, call_method<QueueState, &QueueState::size>(handle)); });
}
