#include "tools/text/words.hpp"

#include <cctype>
#include <cmath>
#include <optional>
#include <utility>

#include "tools/text/output.hpp"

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

// After an opening ' or ".
std::string take_quoted(std::string_view& rest, char mark) {
  std::string text;
  for (char c = 0; (c = take(rest, kOpenQuote)) != mark;) {
    text += mark == '"' && c == '\\' && rest.find_first_of("\"\\$`") == 0 ? take(rest, "") : c;
  }
  return text;
}

bool is_blank(char c) { return c == ' ' || c == '\t'; }

// Appends the word at the front of `rest`. False if it lost something that looks like data.
bool take_word(std::string_view& rest, std::string& word) {
  char bare = 0;  // the last character, if nothing quoted it
  int open_brackets = 0;
  bool has_bare = false;
  bool has_quotes = false;
  bool quotes_needed = false;
  bool idle_backslash = false;
  while (!rest.empty() && !is_blank(rest.front())) {
    char c = take(rest, "");
    const char before = std::exchange(bare, 0);
    if (c == '\\') {
      word += take(rest, "the line ends in a backslash; write \\\\ for the character itself");
      idle_backslash |= std::isalnum(static_cast<unsigned char>(word.back())) != 0;
    } else if (c == '\'' || c == '"') {
      // ['"a"'] is a shell's way to write ["a"].
      if (open_brackets > 0 && std::string_view("{[,:").find(before) != std::string_view::npos &&
          !rest.starts_with(c == '"' ? "\\\"" : "\"")) {
        usage_error(R"(the quotes inside {...} or [...] would be dropped, as in a shell; )",
                    R"(put the whole value in single quotes, like '{"name":"Ada"}')");
      }
      const std::string text = take_quoted(rest, c);
      has_quotes = true;
      quotes_needed |= text.find_first_of(" \t'\"\\") != std::string::npos;
      word += text;
    } else if (c == '$' && rest.starts_with('\'')) {
      rest.remove_prefix(1);
      while ((c = take(rest, kOpenQuote)) != '\'') word += c == '\\' ? escaped(rest) : c;
    } else {
      word += bare = c;
      has_bare = true;
      if (c == '{' || c == '[') ++open_brackets;
      if ((c == '}' || c == ']') && open_brackets > 0) --open_brackets;
    }
  }
  return !idle_backslash && !(has_bare && has_quotes && !quotes_needed);
}

}  // namespace

std::vector<std::string> split_words(std::string_view line, std::string* doubt) {
  std::vector<std::string> words;
  while (!line.empty()) {
    const std::string_view start = line;
    if (is_blank(line.front())) {
      line.remove_prefix(1);
    } else if (!take_word(line, words.emplace_back()) && doubt != nullptr) {
      *doubt = cat("the word ", quote(start.substr(0, start.size() - line.size())), " is taken as ",
                   quote(words.back()), R"(, as in a shell; write \', \" or \\ for the character itself)");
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
