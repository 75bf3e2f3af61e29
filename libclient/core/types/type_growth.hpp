// How a type, and the table that carries its code, may differ between the processes that share an object.
#pragma once

#include <string>
#include <unilog/detail/erased_type.hpp>

namespace unilog::detail {

inline constexpr std::size_t kMostMethods = 240;

// This release's Type from one of an earlier or a later release.
Type own_copy(const Type& type);

// The same from one of release 0.1, which says neither its size nor its toolchain. Throws
// Error(version_mismatch), naming `whose`, if its strings and vectors are laid out in another way.
Type from_first_release(const Type& type, const std::string& whose);

bool has_decided_method(const TypeDescription& type);

// Whether `newer` is `older`, perhaps with more methods at the end. A type's first decided method changes how
// all the others are called, so that one cannot be added.
bool extends(const TypeDescription& newer, const TypeDescription& older);

inline bool compatible(const TypeDescription& a, const TypeDescription& b) {
  return extends(a, b) || extends(b, a);
}

// Throws Error(type_mismatch), naming both, unless they are compatible.
void check_compatible(const std::string& whose, const TypeDescription& has, const TypeDescription& wanted);

}  // namespace unilog::detail
