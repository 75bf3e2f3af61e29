#pragma once

#include <span>
#include <string_view>
#include <unilog/detail/erased_type.hpp>

namespace unilog::detail {

std::span<const Type* const> builtin_types();

// Null if there is none of that name.
const Type* builtin_type(std::string_view name);

}  // namespace unilog::detail
