// Turns encoded values into JSON and back by their schema alone, so the command line needs no type's code.
#pragma once

#include <span>
#include <string>
#include <unilog/detail/erased_type.hpp>
#include <vector>

#include "tools/text/json_text.hpp"

namespace unilog::cli {

// `schema` is that of a MethodSchema's arguments or response; docs/formats.md gives the letters. Throws
// Error(damaged) unless `bytes` is exactly one such value.
JsonOutput json_value(std::string_view schema, std::string_view bytes);

// The same, as text.
std::string to_json(std::string_view schema, std::string_view bytes);

// A method whose schemas were found to be well formed.
struct MethodSchema {
  detail::MethodDescription description;
  std::vector<std::string> parameters;  // the schema of each argument
  bool has_payloads = false;            // its type is a queue or a work queue
  std::vector<std::string> names = {};  // of the arguments, if they have any

  // "incr STRING [INTEGER]"
  std::string usage() const;

  // A word is a string or a number as it stands, and anything else in JSON; with `json`, every word is JSON.
  // Optional arguments at the end may be left out. Throws Error(invalid_argument).
  void encode(std::span<const std::string> words, bool json, Writer& out) const;
};

// Throws Error(damaged).
std::vector<MethodSchema> method_schemas(const detail::TypeDescription& type);

}  // namespace unilog::cli
