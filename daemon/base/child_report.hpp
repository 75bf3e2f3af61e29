// How a child tells its parent of a result or an error.
#pragma once

#include <array>

#include "libclient/core/os/system.hpp"

namespace unilog::daemon {

using namespace unilog::detail;

// Two ends of a pipe on which a child reports. Reading does not block.
struct ReportPipe {
  ReportPipe();
  Fd reading;
  Fd writing;
};
void write_report(int fd, std::string_view text);
// What has arrived so far. Sets `ended` once the child has closed its end.
std::string read_report(int fd, bool& ended);

// A report is this head and then a text: the result if the code is 0, and otherwise the error's message.
using ReportHead = std::array<char, 2>;
constexpr ReportHead report_head(Errc code, int errno_value = 0) {
  return {static_cast<char>(code), static_cast<char>(errno_value)};
}

std::string report_of_result(std::string_view result);
std::string report_of_error(const std::exception& error);

// Both are for a report that is not empty.
std::optional<SystemError> error_in(std::string_view report);
std::string text_in(std::string_view report);

}  // namespace unilog::daemon
