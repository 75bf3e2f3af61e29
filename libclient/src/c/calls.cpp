// The C interface's calls by encoded bytes, and its waits.
#include <unilog/detail/batch_encoder.hpp>
#include <unilog/detail/schema_text.hpp>

#include "libclient/core/os/deadline.hpp"
#include "libclient/core/os/text.hpp"
#include "libclient/src/c/handle.hpp"

namespace unilog::detail {
namespace {

void skip_value(std::string_view schema, Reader& in) {
  switch (const char letter = schema.at(0)) {
    case 's':
      in.raw(in.length());
      break;
    case '(':
      for (std::string_view parts = inner_schemas(schema); !parts.empty();)
        skip_value(take_schema(parts), in);
      break;
    case '?':
    case 'o':
      if (in.read<bool>() && letter == 'o') skip_value(schema.substr(1), in);
      break;
    case '<':
      skip_value(alternative_schema(schema, in.length()), in);
      break;
    case 'l':
    case 'm': {
      std::uint64_t left = in.length();
      if (left > in.rest().size()) malformed("a list is longer than its bytes");
      for (; left > 0; --left) skip_value(schema.substr(1), in);
      break;
    }
    default:
      in.raw(number_size(letter));
  }
}

// Replicas would refuse wrong bytes too, but whoever posted them would never learn of it.
std::string_view checked_arguments(const MethodDescription& method, unilog_bytes arguments) {
  const std::string_view bytes = view_of(arguments);
  try {
    Reader in(bytes);
    skip_value(method.arguments, in);
    in.expect_end();
  } catch (const Error& error) {
    throw Error(Errc::invalid_argument, cat("the arguments of ", method.name, " do not fit its schema ",
                                            method.arguments, ": ", error.what()));
  }
  return bytes;
}

int post_call(unilog_handle* handle, std::uint32_t index, unilog_bytes arguments, bool wait) {
  return guarded(handle, [&](unilog_handle& open) -> int {
    const MethodDescription& method = open.method(index);
    if (method.kind == MethodKind::read)
      throw Error(Errc::invalid_argument, cat(method.name, " is a read, so it cannot be posted; call it"));
    const Session::Turn turn(*open.session);
    open.session->begin(index, method.stamped).raw(checked_arguments(method, arguments));
    if (open.session->post(wait)) return UNILOG_OK;
    return fail(Errc::log_full, "the log is full, and the write had no effect; try again later");
  });
}

void begin_batch(unilog_handle& open, std::span<const unilog_invocation> calls) {
  check_batch_size(calls.size());
  bool stamped = false;
  for (const unilog_invocation& call : calls) {
    const MethodDescription& method = open.method(call.method);
    if (method.kind == MethodKind::decided) {
      throw Error(Errc::invalid_argument,
                  cat(method.name, " needs a consensus of its own, so it cannot be in a batch"));
    }
    stamped |= needs_stamp_in_batch(method.kind, method.stamped, open.may_expire);
  }
  Writer& out = open.session->begin(kBatch, stamped);
  BatchEncoder encoder;
  for (const unilog_invocation& call : calls) {
    const std::size_t start = out.size();
    out.raw(checked_arguments(open.method(call.method), call.arguments));
    encoder.end_call(out, static_cast<std::uint8_t>(call.method), start);
  }
}

}  // namespace
}  // namespace unilog::detail

using namespace unilog::detail;

int unilog_call(unilog_handle* handle, std::uint32_t method, unilog_bytes arguments, unilog_bytes* response) {
  return guarded(handle, [&](unilog_handle& open) {
    const MethodDescription& described = open.method(method);
    Session& session = *open.session;
    const Session::Turn turn(session);
    session.begin(method, described.stamped).raw(checked_arguments(described, arguments));
    const auto value = returned_value(described.kind == MethodKind::read ? session.ask() : session.call());
    if (response != nullptr) *response = bytes_of(keep(value));
  });
}

int unilog_post(unilog_handle* handle, std::uint32_t method, unilog_bytes arguments) {
  return post_call(handle, method, arguments, true);
}

int unilog_try_post(unilog_handle* handle, std::uint32_t method, unilog_bytes arguments) {
  return post_call(handle, method, arguments, false);
}

int unilog_batch(unilog_handle* handle, const unilog_invocation* calls, std::size_t count,
                 unilog_result* results) {
  return guarded(handle, [&](unilog_handle& open) {
    if (count == 0) return;
    const Session::Turn turn(*open.session);
    begin_batch(open, {&given(calls, "the list of calls"), count});
    if (results == nullptr) {
      open.session->post(true);
      return;
    }
    unilog::Reader in(keep(returned_value(open.session->call())));
    for (unilog_result& result : std::span{results, count}) {
      unilog::Reader response(read_frame(in));
      result.code = response.read<char>() == kReturned ? UNILOG_OK : UNILOG_REJECTED;
      result.bytes = bytes_of(response.rest());
    }
  });
}

void unilog_stop_waiting_if(int (*stop)(void* data), void* data) { thread_interruption = {stop, data}; }

int unilog_position(unilog_handle* handle, std::uint64_t* position) {
  return guarded(handle, [&](unilog_handle& open) { give(position, open.session->position()); });
}

int unilog_wait(unilog_handle* handle, std::uint64_t position, std::uint64_t timeout_ns) {
  return guarded(handle, [&](unilog_handle& open) -> int {
    if (open.session->wait_for_change(position, duration_of(timeout_ns))) return UNILOG_OK;
    return fail(unilog::Errc::timeout, "the object did not change in time");
  });
}

int unilog_flush(unilog_handle* handle) {
  return guarded(handle, [](unilog_handle& open) { open.session->flush(); });
}

int unilog_wait_shipped(unilog_handle* handle, std::uint64_t timeout_ns) {
  return guarded(handle, [&](unilog_handle& open) -> int {
    if (open.session->wait_shipped(duration_of(timeout_ns))) return UNILOG_OK;
    return fail(unilog::Errc::timeout, "the writes stand, but are not shipped yet; see 'unilog stat'");
  });
}
