// Users' bytes as JSON that is safe to show in a terminal.
#pragma once

#include <nlohmann/json_fwd.hpp>
#include <optional>
#include <string>
#include <string_view>

namespace unilog::cli {

// A value to be printed. Its objects keep their keys in the order in which they were added.
using JsonOutput = nlohmann::ordered_json;

bool is_utf8(std::string_view bytes);

// A string; or {"base64":"..."} if the bytes are not UTF-8.
JsonOutput json_bytes(std::string_view bytes);

// An empty object with room for so many keys. One that has to grow copies all of its values.
JsonOutput json_object(std::size_t keys);

// One line, with every control character escaped. A floating-point number has its shortest form, as in 3 or
// 1e+300, or else so many decimals.
std::string json_text(const JsonOutput& value, std::optional<int> decimals = std::nullopt);

// Throws std::invalid_argument.
std::string from_base64(std::string_view text);

}  // namespace unilog::cli
