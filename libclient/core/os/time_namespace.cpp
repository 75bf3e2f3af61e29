#include "libclient/core/os/time_namespace.hpp"

#include <fcntl.h>
#include <unistd.h>

#include <sstream>

#include "libclient/core/os/posix_files.hpp"
#include "libclient/core/os/text.hpp"

namespace unilog::detail {
namespace {

// The kernel gives it this number for ever.
constexpr std::string_view kFirstNamespace = "time:[4026531834]";

// Empty if it cannot be read.
std::string link_text(const char* path) {
  char text[64];
  return {text, static_cast<std::size_t>(std::max<ssize_t>(readlink(path, text, sizeof text), 0))};
}

[[noreturn]] void refuse(const char* why) {
  throw Error(Errc::invalid_argument,
              cat("the offset of this process's time namespace cannot be learned, since ", why));
}

// Only the top level of /proc has the file. This thread has an entry there too, though it is not listed.
std::string offsets_of_children() {
  const std::string self = link_text("/proc/thread-self");
  const std::string path = cat("/proc/", self.substr(self.rfind('/') + 1), "/timens_offsets");
  Fd fd = open_file(path, O_RDONLY);
  std::string text(fd ? 256 : 0, '\0');
  text.resize(PosixFile(std::move(fd), path).read(0, text.data(), text.size()));
  return text;
}

}  // namespace

std::chrono::nanoseconds boot_clock_offset() {
  const std::string own = link_text("/proc/thread-self/ns/time");
  if (own == kFirstNamespace) return {};
  if (own.empty()) {
    const bool kernel_has_none = errno == ENOENT && !link_text("/proc/thread-self/ns/mnt").empty();
    if (kernel_has_none) return {};
    refuse("/proc does not show this process; mount a /proc of its PID namespace");
  }
  if (own != link_text("/proc/thread-self/ns/time_for_children")) {
    refuse(
        "it has made another for its children; open the object before unshare(CLONE_NEWTIME), or in a child");
  }
  std::istringstream offsets(offsets_of_children());
  offsets.imbue(std::locale::classic());
  std::string clock;
  for (std::int64_t seconds = 0, nanoseconds = 0; offsets >> clock >> seconds >> nanoseconds;) {
    if (clock == "boottime" || clock == std::to_string(CLOCK_BOOTTIME)) {
      return std::chrono::seconds{seconds} + std::chrono::nanoseconds{nanoseconds};
    }
  }
  refuse("its timens_offsets in /proc does not give it; mount a /proc that hides nothing of this process");
}

}  // namespace unilog::detail
