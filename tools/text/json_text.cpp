#include "tools/text/json_text.hpp"

#include <utf8.h>

#include <charconv>
#include <cstdint>
#include <nlohmann/json.hpp>
#include <stdexcept>

#include "libclient/core/os/text.hpp"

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

// The library leaves alone the controls from DEL upwards, on which a terminal would act. Scripts also rely on
// \n and \t being the only controls with a short escape.
void respell_string(std::string_view& rest, std::string& out) {
  const char* copied = rest.data();
  const char* at = copied + 1;
  while (*at != '"') {
    const char* const start = at;
    char32_t code = utf8::unchecked::next(at);
    if (code == '\\') {
      const char letter = *at++;
      code = letter == 'b' ? '\b' : letter == 'f' ? '\f' : letter == 'r' ? '\r' : '\\';
    }
    if ((code >= ' ' && code <= '~') || !detail::is_control(code)) continue;
    out.append(copied, start).append("\\u").append(detail::hex_text(code), 12);
    copied = at;
  }
  out.append(copied, at + 1);
  rest.remove_prefix(static_cast<std::size_t>(at + 1 - rest.data()));
}

// The library has no choice of format, and writes 3 as 3.0.
void respell_number(std::string_view& rest, std::optional<int> decimals, std::string& out) {
  const std::string_view number = rest.substr(0, rest.find_first_of(",]}"));
  rest.remove_prefix(number.size());
  if (number.find_first_of(".e") == std::string_view::npos) {
    out += number;
    return;
  }
  double value = 0;
  std::from_chars(number.data(), number.data() + number.size(), value);
  char digits[400];
  out.append(digits,
             decimals
                 ? std::to_chars(digits, std::end(digits), value, std::chars_format::fixed, *decimals).ptr
                 : std::to_chars(digits, std::end(digits), value).ptr);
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

bool is_utf8(std::string_view bytes) { return utf8::is_valid(bytes.begin(), bytes.end()); }

JsonOutput json_bytes(std::string_view bytes) {
  if (is_utf8(bytes)) return bytes;
  return {{"base64", to_base64(bytes)}};
}

JsonOutput json_object(std::size_t keys) {
  JsonOutput object = JsonOutput::object();
  object.get_ref<JsonOutput::object_t&>().reserve(keys);
  return object;
}

std::string json_text(const JsonOutput& value, std::optional<int> decimals) {
  const std::string dumped = value.dump();
  std::string text;
  text.reserve(dumped.size());
  for (std::string_view rest = dumped; !rest.empty();) {
    if (rest.front() == '"') {
      respell_string(rest, text);
    } else if (rest.front() >= '0' && rest.front() <= '9') {
      respell_number(rest, decimals, text);
    } else {
      text += rest.front();
      rest.remove_prefix(1);
    }
  }
  return text;
}

}  // namespace unilog::cli
