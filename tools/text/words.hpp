// Reads what people type. Each function throws Error(invalid_argument) with the cause.
#pragma once

#include <charconv>
#include <chrono>
#include <cstdint>
#include <limits>
#include <string>
#include <unilog/error.hpp>
#include <vector>

#include "libclient/core/os/text.hpp"

namespace unilog::cli {

// Splits at blanks, with a shell's backslash, '...', "..." and $'...'. Nothing is expanded. Bare JSON, as in
// {"a":1}, is refused, since it would lose its quotes. If a word loses quotes or backslashes that protect
// nothing, as O'Brien's and C:\temp do, `doubt` gets a sentence that says so.
std::vector<std::string> split_words(std::string_view line, std::string* doubt = nullptr);

// 64M, 64MiB, 64mb and 1.5G; every unit is a power of 1024.
std::uint64_t parse_size(std::string_view word);

template <class T>
T parse_number(std::string_view word) {
  const std::string_view digits = word.size() > 1 && word[0] == '+' && word[1] != '-' ? word.substr(1) : word;
  T number{};
  const auto [end, error] = std::from_chars(digits.begin(), digits.end(), number);
  if (error == std::errc{} && end == digits.end()) return number;
  using Limits = std::numeric_limits<T>;
  throw Error(Errc::invalid_argument,
              detail::quote(word) + (Limits::is_integer ? detail::cat(" is no whole number from ",
                                                                      Limits::min(), " to ", Limits::max())
                                                        : " is no number"));
}

inline std::chrono::nanoseconds seconds(double count) {
  return std::chrono::duration_cast<std::chrono::nanoseconds>(std::chrono::duration<double>(count));
}

}  // namespace unilog::cli
