#pragma once

#include <span>
#include <string_view>
#include <unilog/detail/erased_type.hpp>

namespace unilog::detail {

std::span<const Type* const> builtin_types();

// Null if there is none of that name.
const Type* builtin_type(std::string_view name);

// The library's own code if `type` is a built-in one from before it gained methods, and otherwise `type`.
const Type& completed(const Type& type);

// A built-in type without the methods that it gained after its first release. Its objects are made with this
// list, which is the only one that release 0.1 opens.
TypeDescription as_first_released(TypeDescription type);

// A method whose stored entries must replay as they did, and a later one that mends its fault. Where the
// first is at fault it changes nothing, so a caller can follow it with the second. Until then the log holds
// no entry that an earlier release lacks the code for.
struct Correction {
  std::uint8_t faulty;
  std::uint8_t mended;
  bool (*needed)(std::string_view arguments, std::string_view response);
};

// Null if the type has none.
const Correction* correction_of(const TypeDescription& type);

}  // namespace unilog::detail
