// What a command says: its output, its remarks, and its complaint about wrong usage.
#pragma once

#include <string>
#include <unilog/error.hpp>

#include "libclient/core/os/text.hpp"

namespace unilog::cli {

using namespace unilog::detail;

// Wrong usage: exit status 2.
template <class... Parts>
[[noreturn]] void usage_error(const Parts&... parts) {
  throw Error(Errc::invalid_argument, cat(parts...));
}

// Writes a line to standard output, which is buffered until `flush_output` or the end.
void print(std::string_view line);
void flush_output();

// Writes "unilog: TEXT" to standard error, after all that was printed so far.
void remark(const std::string& text);

}  // namespace unilog::cli
