// Turns encoded values into JSON and back by their schema alone, so the command line needs no type's code.
#pragma once

#include <span>
#include <string>
#include <unilog/detail/erased_type.hpp>
#include <vector>

namespace unilog::cli {

// A parsed schema. docs/formats.md gives the letters.
struct Schema {
  char letter = 'n';
  std::vector<Schema> parts;

  // Throws Error(damaged).
  static Schema parse(std::string_view text);
};

// Throws Error(damaged) unless `bytes` is exactly one such value.
std::string to_json(const Schema& schema, std::string_view bytes);

// The methods of a type, ready for use.
struct MethodSchema {
  detail::MethodDescription description;
  Schema arguments;
  Schema response;

  // "incr STRING [INTEGER]"
  std::string usage() const;

  // A word is a string or a number as it stands, and anything else in JSON; with `json`, every word is JSON.
  // Optional arguments at the end may be left out. Throws Error(invalid_argument).
  void encode(std::span<const std::string> words, bool json, Writer& out) const;
};

std::vector<MethodSchema> method_schemas(const detail::TypeDescription& type);

}  // namespace unilog::cli
