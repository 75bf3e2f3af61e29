// The bytes around a type's own encodings: the library's entries, responses, and the frames of a batch.
#pragma once

#include <cstdint>
#include <string_view>
#include <unilog/codec.hpp>

namespace unilog::detail {

// Entries that are no method of the type.
inline constexpr std::uint8_t kOutcome = 253;  // the Decision for an earlier entry
inline constexpr std::uint8_t kTick = 254;     // only moves the time on
inline constexpr std::uint8_t kBatch = 255;    // a list of CallRun

// A response is one of these bytes, and then the value or the exception's message.
inline constexpr char kReturned = 0;
inline constexpr char kThrew = 1;

[[noreturn, gnu::cold, gnu::noinline]] inline void throw_response(std::string_view response) {
  if (response.empty()) malformed("a response is empty");
  throw Error(Errc::rejected, std::string(response.substr(1)));
}

// The value in a response. Throws if the method did.
inline std::string_view returned_value(std::string_view response) {
  if (response.empty() || response[0] != kReturned) throw_response(response);
  response.remove_prefix(1);
  return response;
}

// A 32-bit size before bytes whose number is not known yet.
inline std::size_t open_frame(Writer& out) {
  out.extend(sizeof(std::uint32_t));
  return out.size();
}
inline void close_frame(Writer& out, std::size_t start) {
  const auto size = static_cast<std::uint32_t>(out.size() - start);
  std::memcpy(out.data() + start - sizeof size, &size, sizeof size);
}
inline std::string_view read_frame(Reader& in) { return in.raw(in.read<std::uint32_t>()); }

template <class T>
void frame_response(Writer& out, const T& value) {
  if constexpr (shape_of<T>() == Shape::number) {
    constexpr std::uint32_t kSize = 1 + sizeof value;
    char* const frame = out.extend(sizeof kSize + kSize);
    std::memcpy(frame, &kSize, sizeof kSize);
    frame[sizeof kSize] = kReturned;
    std::memcpy(frame + sizeof kSize + 1, &value, sizeof value);
  } else {
    const std::size_t start = open_frame(out);
    *out.extend(1) = kReturned;
    out.write(value);
    close_frame(out, start);
  }
}

// `decode` with all of it inlined, so that its reader stays in registers.
template <class T>
[[gnu::flatten]] inline T decode_flat(std::string_view bytes) {
  return decode<T>(bytes);
}

// Bounds the work of one entry, since calls without arguments take next to no room.
inline constexpr std::size_t kMostCallsInBatch = 250'000;

// Calls of one method whose arguments have one size: the method, the size in 24 bits, the number of calls
// less one in 8, and the arguments of each. So a method and a frame are a run of one call.
struct CallRun {
  static constexpr std::size_t kHeadBytes = 5;
  static constexpr std::uint32_t kMostCalls = 256;

  std::uint8_t method;
  std::uint32_t size;
  std::uint32_t count;
  const char* arguments;

  // `calls` counts those of the whole batch.
  static CallRun read(Reader& in, std::size_t& calls) {
    const auto method = in.read<std::uint8_t>();
    const auto word = in.read<std::uint32_t>();
    const std::uint32_t size = word & 0xffffff;
    const std::uint32_t count = (word >> 24) + 1;
    calls += count;
    if (calls > kMostCallsInBatch) malformed("a batch has too many calls");
    return {method, size, count, in.raw(std::uint64_t{size} * count).data()};
  }

  // Takes the arguments of the first call.
  std::string_view next() {
    --count;
    return {std::exchange(arguments, arguments + size), size};
  }
};

template <class Visit>
void for_each_call(std::string_view batch, Visit visit) {
  std::size_t calls = 0;
  for (Reader in(batch); !in.rest().empty();) {
    for (CallRun run = CallRun::read(in, calls); run.count > 0;) visit(run.method, run.next());
  }
}

}  // namespace unilog::detail
