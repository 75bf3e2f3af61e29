#include "tools/json_text.hpp"

#include <cstdint>
#include <stdexcept>

#include "libclient/src/text.hpp"

namespace unilog::cli {
namespace {

constexpr std::string_view kBase64 = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";

std::string to_base64(std::string_view bytes) {
  std::string text;
  unsigned bits = 0;
  int count = 0;
  for (const char byte : bytes) {
    bits = bits << 8 | static_cast<unsigned char>(byte);
    for (count += 8; count >= 6; count -= 6) text += kBase64[(bits >> (count - 6)) & 63];
  }
  if (count > 0) text += kBase64[(bits << (6 - count)) & 63];
  return text.append((4 - text.size() % 4) % 4, '=');
}

}  // namespace

std::string from_base64(std::string_view text) {
  while (text.ends_with('=')) text.remove_suffix(1);
  if (text.size() % 4 == 1 || text.find_first_not_of(kBase64) != std::string_view::npos) {
    throw std::invalid_argument("a \"base64\" value is not valid base64");
  }
  std::string bytes;
  unsigned bits = 0;
  int count = 0;
  for (const char digit : text) {
    bits = bits << 6 | static_cast<unsigned>(kBase64.find(digit));
    count += 6;
    if (count < 8) continue;
    count -= 8;
    bytes += static_cast<char>(bits >> count);
  }
  return bytes;
}

bool is_utf8(std::string_view bytes) {
  char32_t code = 0;
  while (const std::size_t length = detail::utf8_character(bytes, code)) bytes.remove_prefix(length);
  return bytes.empty();
}

std::string json_bytes(std::string_view bytes) {
  if (!is_utf8(bytes)) return R"({"base64":")" + to_base64(bytes) + "\"}";
  std::string text = "\"";
  char32_t code = 0;
  for (std::size_t length = 0; (length = detail::utf8_character(bytes, code)) != 0;
       bytes.remove_prefix(length)) {
    if (code == '\n') {
      text += "\\n";
    } else if (code == '\t') {
      text += "\\t";
    } else if (detail::is_control(code)) {
      text += "\\u" + detail::hex_text(code).substr(12);
    } else {
      if (code == '"' || code == '\\') text += '\\';
      text += bytes.substr(0, length);
    }
  }
  return text + '"';
}

}  // namespace unilog::cli
