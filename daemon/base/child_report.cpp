#include "daemon/base/child_report.hpp"

#include <fcntl.h>
#include <unistd.h>

namespace unilog::daemon {
namespace {

std::string report_of(ReportHead head, std::string_view text) {
  return std::string(head.begin(), head.end()).append(text);
}

}  // namespace

ReportPipe::ReportPipe() {
  int ends[2];
  if (pipe2(ends, O_CLOEXEC | O_NONBLOCK) != 0) throw_errno("cannot make a pipe");
  reading = Fd(ends[0]);
  writing = Fd(ends[1]);
}

// An empty pipe takes this much whole. If it fails, the parent is gone.
void write_report(int fd, std::string_view text) {
  [[maybe_unused]] const ssize_t written = write(fd, text.data(), std::min<std::size_t>(text.size(), 4000));
}

std::string read_report(int fd, bool& ended) {
  std::string text;
  char buffer[4096];
  ssize_t got = 0;
  while ((got = read(fd, buffer, sizeof buffer)) > 0) text.append(buffer, static_cast<std::size_t>(got));
  ended = got == 0;
  return text;
}

std::string report_of_result(std::string_view result) { return report_of(report_head({}), result); }

std::string report_of_error(const std::exception& error) {
  const auto* const own = dynamic_cast<const Error*>(&error);
  return report_of(report_head(own != nullptr ? own->code() : Errc::system, errno_of(error)), error.what());
}

std::optional<SystemError> error_in(std::string_view report) {
  if (report.front() == 0) return std::nullopt;
  const int number = report.size() > 1 ? static_cast<unsigned char>(report[1]) : 0;
  return SystemError(static_cast<Errc>(report.front()), text_in(report), number);
}

std::string text_in(std::string_view report) {
  return std::string(report.substr(std::min(report.size(), sizeof(ReportHead))));
}

}  // namespace unilog::daemon
