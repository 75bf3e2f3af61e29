// UNILOG_PLUGIN(Bank, Ledger) makes a shared library offer those types to `unilogd --plugin`.
#pragma once

#include <unilog/detail/erased_type.hpp>

namespace unilog::detail {

template <Sequential... Types>
[[gnu::visibility("hidden")]] const Type* const* plugin_types() {
  static const Type* const types[] = {&erased<Types>()..., nullptr};
  return types;
}

}  // namespace unilog::detail

// The number in the symbol is the version of detail::Type's layout.
#define UNILOG_PLUGIN(...)                                                     \
  extern "C" UNILOG_API const unilog::detail::Type* const* unilog_plugin_1() { \
    return unilog::detail::plugin_types<__VA_ARGS__>();                        \
  }
