#include "tools/text/output.hpp"

#include <cstdio>

#include "libclient/core/os/system.hpp"

namespace unilog::cli {

void print(std::string_view line) {
  std::fwrite(line.data(), 1, line.size(), stdout);
  std::fputc('\n', stdout);
}

void flush_output() {
  if (std::fflush(stdout) != 0 || std::ferror(stdout) != 0) throw_errno("cannot write to standard output");
}

void remark(const std::string& text) {
  std::fflush(stdout);
  std::fprintf(stderr, "unilog: %s\n", printable(text).c_str());
}

}  // namespace unilog::cli
