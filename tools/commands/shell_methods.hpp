// The methods that `unilog call` offers. For most types they are the type's own. Those of a queue and a work
// queue are what their handles do: they wait, wake workers, and take and give payloads as strings.
#pragma once

#include <unilog/detail/session.hpp>

#include "tools/text/schema.hpp"

namespace unilog::cli {

struct ShellMethod {
  MethodSchema schema;
  std::uint8_t number;  // in the type
  // Takes the encoded arguments. It is null if the call is just that method.
  JsonOutput (*run)(detail::Session& session, std::string_view arguments) = nullptr;
};

// Without those that only the library and the keeper of a built-in type may call.
std::vector<ShellMethod> shell_methods(const detail::TypeDescription& type);

}  // namespace unilog::cli
