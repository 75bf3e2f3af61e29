#include "tools/words.hpp"

#include <cctype>
#include <cmath>
#include <optional>

#include "tools/command.hpp"

namespace unilog::cli {
namespace {

char take(std::string_view& rest, const char* complaint) {
  if (rest.empty()) usage_error(complaint);
  const char first = rest.front();
  rest.remove_prefix(1);
  return first;
}

const char* const kOpenQuote = "a quote is not closed; write \\' or \\\" for the character itself";

// After a backslash inside $'...'.
char escaped(std::string_view& rest) {
  const std::string_view start = rest;
  const char letter = take(rest, kOpenQuote);
  constexpr std::string_view kLetters = "abefnrtv\\'\"";
  constexpr std::string_view kBytes = "\a\b\x1b\f\n\r\t\v\\'\"";
  if (const std::size_t at = kLetters.find(letter); at != std::string_view::npos) return kBytes[at];
  const std::string_view digits = letter == 'x' ? rest.substr(0, 2) : start.substr(0, 3);
  unsigned char byte = 0;
  const auto [end, error] = std::from_chars(digits.begin(), digits.end(), byte, letter == 'x' ? 16 : 8);
  if (error != std::errc{})
    usage_error("\\", start.substr(0, 1), " is no escape inside $'...'; write a byte as \\xNN");
  rest = {end, rest.end()};
  return static_cast<char>(byte);
}

}  // namespace

std::vector<std::string> split_words(std::string_view line) {
  std::vector<std::string> words;
  bool in_word = false;
  while (!line.empty()) {
    char c = take(line, "");
    if (c == ' ' || c == '\t') {
      in_word = false;
      continue;
    }
    if (!std::exchange(in_word, true)) words.emplace_back();
    std::string& word = words.back();
    if (c == '\\') {
      word += take(line, "the line ends in a backslash; write \\\\ for the character itself");
    } else if (c == '\'') {
      while ((c = take(line, kOpenQuote)) != '\'') word += c;
    } else if (c == '"') {
      while ((c = take(line, kOpenQuote)) != '"') {
        word += c == '\\' && line.find_first_of("\"\\$`") == 0 ? take(line, "") : c;
      }
    } else if (c == '$' && line.starts_with('\'')) {
      line.remove_prefix(1);
      while ((c = take(line, kOpenQuote)) != '\'') word += c == '\\' ? escaped(line) : c;
    } else {
      word += c;
    }
  }
  return words;
}

std::uint64_t parse_size(std::string_view word) {
  double number = -1;
  const char* const end = std::from_chars(word.begin(), word.end(), number, std::chars_format::fixed).ptr;
  std::string unit;
  for (const char c : std::string_view(end, word.end())) {
    if (c != ' ') unit += static_cast<char>(std::tolower(static_cast<unsigned char>(c)));
  }
  const std::size_t power = unit.empty() ? 0 : std::string_view("bkmgt").find(unit[0]);
  const bool known = power != std::string_view::npos &&
                     (unit.size() <= 1 || (power > 0 && (unit.substr(1) == "b" || unit.substr(1) == "ib")));
  const double bytes = known ? std::ldexp(number, 10 * static_cast<int>(power)) : -1;
  if (!(bytes >= 0 && bytes < 0x1p62))
    usage_error(quote(word), " is no size; write it like 64M, 64MiB or 2G");
  return static_cast<std::uint64_t>(bytes);
}

}  // namespace unilog::cli
