// The bytes around a type's own encodings: the library's entries, responses, and the frames of a batch.
#pragma once

#include <cstdint>
#include <string_view>
#include <unilog/codec.hpp>

namespace unilog::detail {

// Entries that are no method of the type.
inline constexpr std::uint8_t kOutcome = 253;  // the Decision for an earlier entry
inline constexpr std::uint8_t kTick = 254;     // only moves the time on
inline constexpr std::uint8_t kBatch = 255;    // for each call: the method, a 32-bit size, the arguments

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
// The same, with the first of those bytes.
inline std::size_t open_frame(Writer& out, char first) {
  out.extend(sizeof(std::uint32_t) + 1)[sizeof(std::uint32_t)] = first;
  return out.size() - 1;
}
inline void close_frame(Writer& out, std::size_t start) {
  const auto size = static_cast<std::uint32_t>(out.size() - start);
  std::memcpy(out.data() + start - sizeof size, &size, sizeof size);
}
inline std::string_view read_frame(Reader& in) { return in.raw(in.read<std::uint32_t>()); }

}  // namespace unilog::detail
