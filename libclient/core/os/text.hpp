// Builds messages.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <type_traits>

namespace unilog::detail {

template <class... Parts>
std::string cat(const Parts&... parts) {
  std::string text;
  const auto add = [&](const auto& part) {
    if constexpr (std::is_arithmetic_v<std::remove_cvref_t<decltype(part)>>) {
      text += std::to_string(part);
    } else {
      text += part;
    }
  };
  (add(parts), ...);
  return text;
}

// The text with \xNN for each byte that is not printable ASCII or part of a printable UTF-8 character.
std::string printable(std::string_view bytes);

// The same, shortened and in single quotes.
std::string quote(std::string_view bytes);

// The length of the well-formed UTF-8 character at the start, or 0, and its code point.
std::size_t utf8_character(std::string_view bytes, char32_t& code);

// Whether a terminal would act on the character, or reorder text because of it.
bool is_control(char32_t code);

// "64M", "1.5G"
std::string size_text(std::uint64_t bytes);

std::string hex_text(std::uint64_t value);

}  // namespace unilog::detail
