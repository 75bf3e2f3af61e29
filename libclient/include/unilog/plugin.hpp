// UNILOG_PLUGIN(Bank, Ledger) makes a shared library offer those types to `unilogd --plugin`.
#pragma once

#include <unilog/detail/abi.hpp>
#include <unilog/detail/erased_type.hpp>

namespace unilog::detail {

// Plain data, which means the same under every toolchain. The daemon calls `types` only if `toolchain` is its
// own.
struct Plugin {
  const char* toolchain;
  const Type* const* (*types)();  // ends with a null
};

template <Sequential... Types>
[[gnu::visibility("hidden")]] const Type* const* plugin_types() {
  static const Type* const types[] = {&erased<Types>()..., nullptr};
  return types;
}

}  // namespace unilog::detail

// Defines the plugin's entry point, which offers the listed Sequential types. Use it once in a library,
// outside any function. The number in the symbol is the version of detail::Plugin's layout.
#define UNILOG_PLUGIN(...)                                                                                   \
  extern "C" UNILOG_API const unilog::detail::Plugin* unilog_plugin_2() {                                    \
    static const unilog::detail::Plugin plugin{UNILOG_TOOLCHAIN, unilog::detail::plugin_types<__VA_ARGS__>}; \
    return &plugin;                                                                                          \
  }
