#include "libclient/core/os/text.hpp"

#include <cinttypes>
#include <cstdio>

namespace unilog::detail {

std::size_t utf8_character(std::string_view bytes, char32_t& code) {
  if (bytes.empty()) return 0;
  const auto lead = static_cast<unsigned char>(bytes[0]);
  const std::size_t length = lead < 0x80   ? 1
                             : lead < 0xc2 ? 0
                             : lead < 0xe0 ? 2
                             : lead < 0xf0 ? 3
                             : lead < 0xf5 ? 4
                                           : 0;
  if (length == 0 || length > bytes.size()) return 0;
  code = length == 1 ? lead : lead & (0xffU >> (length + 1));
  for (std::size_t i = 1; i < length; ++i) {
    const auto next = static_cast<unsigned char>(bytes[i]);
    if ((next & 0xc0) != 0x80) return 0;
    code = code << 6 | (next & 0x3fU);
  }
  const bool overlong = (length == 3 && code < 0x800) || (length == 4 && code < 0x10000);
  return overlong || (code >= 0xd800 && code < 0xe000) || code > 0x10ffff ? 0 : length;
}

bool is_control(char32_t code) {
  return code < 0x20 || (code >= 0x7f && code < 0xa0) || (code >= 0x2028 && code <= 0x202e) ||
         (code >= 0x2066 && code <= 0x2069);
}

std::string printable(std::string_view bytes) {
  std::string text;
  while (!bytes.empty()) {
    char32_t code = 0;
    std::size_t length = utf8_character(bytes, code);
    if (length != 0 && !is_control(code)) {
      text += bytes.substr(0, length);
    } else {
      length = 1;
      text += "\\x" + hex_text(static_cast<unsigned char>(bytes[0])).substr(14);
    }
    bytes.remove_prefix(length);
  }
  return text;
}

std::string quote(std::string_view bytes) {
  constexpr std::size_t kShown = 120;
  return cat("'", printable(bytes.substr(0, kShown)), bytes.size() > kShown ? "...'" : "'");
}

std::string size_text(std::uint64_t bytes) {
  unsigned shift = 0;
  while (shift < 40 && bytes >> shift >= 1024) shift += 10;
  if (shift == 0) return cat(bytes, "B");
  const std::uint64_t tenths = (bytes >> (shift - 10)) * 10 / 1024;
  return cat(tenths / 10, tenths % 10 != 0 ? cat(".", tenths % 10) : "", std::string(1, " KMGT"[shift / 10]));
}

std::string hex_text(std::uint64_t value) {
  char digits[17];
  std::snprintf(digits, sizeof digits, "%016" PRIx64, value);
  return digits;
}

}  // namespace unilog::detail
