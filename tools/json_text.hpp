// Users' bytes as JSON that is safe to show in a terminal.
#pragma once

#include <string>
#include <string_view>

namespace unilog::cli {

bool is_utf8(std::string_view bytes);

// A string, with every control character escaped; or {"base64":"..."} if the bytes are not UTF-8.
std::string json_bytes(std::string_view bytes);

// Throws std::invalid_argument.
std::string from_base64(std::string_view text);

}  // namespace unilog::cli
