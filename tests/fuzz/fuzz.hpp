// What the fuzz targets share. A target defines the two functions below, and has a line in meson.build.
#pragma once

#include <cstdio>
#include <cstdlib>
#include <string>
#include <string_view>
#include <unilog/error.hpp>
#include <vector>

namespace unilog::fuzz {

// Valid inputs to start from.
std::vector<std::string> seeds();

// Any exception that leaves this is a finding, as is a crash, a hang, a leak or a large allocation.
void test(std::string_view input);

inline void require(bool holds, const char* what) {
  if (holds) return;
  std::fprintf(stderr, "this does not hold: %s\n", what);
  std::abort();
}

// Runs `work`, which may refuse its input with an Error. False if it did.
template <class Work>
bool accepts(Work work) {
  try {
    work();
    return true;
  } catch (const Error& error) {
    require(*error.what() != '\0', "an error has a message");
    return false;
  }
}

// 0 once the input is used up.
inline unsigned char take_byte(std::string_view& input) {
  if (input.empty()) return 0;
  const char first = input.front();
  input.remove_prefix(1);
  return static_cast<unsigned char>(first);
}

}  // namespace unilog::fuzz
