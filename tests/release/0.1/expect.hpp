// Checks for programs that use nothing but Unilog's public headers.
#pragma once

#include <cstdio>
#include <cstdlib>
#include <optional>
#include <unilog/error.hpp>

#define EXPECT(...) expect(static_cast<bool>(__VA_ARGS__), #__VA_ARGS__, __FILE__, __LINE__)
#define EXPECT_ERROR(code, ...) EXPECT(error_of([&] { (void)(__VA_ARGS__); }) == unilog::Errc::code)

inline void expect(bool holds, const char* text, const char* file, int line) {
  if (holds) return;
  std::fprintf(stderr, "%s:%d: this does not hold: %s\n", file, line, text);
  std::_Exit(1);
}

template <class Action>
std::optional<unilog::Errc> error_of(Action action) {
  try {
    action();
  } catch (const unilog::Error& error) {
    return error.code();
  }
  return std::nullopt;
}
