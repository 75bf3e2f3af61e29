// Steps through the text of a schema, for code that follows one without the type's code.
#pragma once

#include <string_view>
#include <unilog/bytes.hpp>

namespace unilog::detail {

// Removes one whole schema from the front of `schemas`, and returns it.
inline std::string_view take_schema(std::string_view& schemas) {
  std::size_t open = 0;
  for (std::size_t i = 0; i < schemas.size(); ++i) {
    const char letter = schemas[i];
    if (letter == '(' || letter == '<') ++open;
    if (letter == ')' || letter == '>') --open;
    if (open == 0 && letter != 'o' && letter != 'l' && letter != 'm') {
      const std::string_view first = schemas.substr(0, i + 1);
      schemas.remove_prefix(i + 1);
      return first;
    }
  }
  malformed("a schema is cut");
}

// What stands between the brackets of a tuple or a variant.
inline std::string_view inner_schemas(std::string_view schema) { return schema.substr(1, schema.size() - 2); }

inline std::string_view alternative_schema(std::string_view variant, std::uint64_t index) {
  for (std::string_view parts = inner_schemas(variant); !parts.empty();) {
    if (const std::string_view part = take_schema(parts); index-- == 0) return part;
  }
  malformed("a variant has no such alternative");
}

// 0 unless the letter names a number.
inline std::size_t number_size(char letter) {
  switch (letter) {
    case 'b':
    case 'B':
      return 1;
    case 'h':
    case 'H':
      return 2;
    case 'i':
    case 'I':
    case 'f':
      return 4;
    case 'q':
    case 'Q':
    case 'd':
      return 8;
    default:
      return 0;
  }
}

}  // namespace unilog::detail
