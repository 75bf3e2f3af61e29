// Parses the JSON that people give, and drops none of it.
#pragma once

#include <nlohmann/json_fwd.hpp>
#include <string_view>

namespace unilog::cli {

// Throws nlohmann's exceptions for what is no JSON, and std::invalid_argument for a key that an object has
// twice, for a NUL byte, and for nesting deeper than `deepest`.
nlohmann::json parse_json(std::string_view text, int deepest);

}  // namespace unilog::cli
