#include "libclient/core/storage/origin.hpp"

#include "libclient/core/os/posix_files.hpp"
#include "libclient/core/os/text.hpp"
#include "libclient/core/os/time_namespace.hpp"

namespace unilog::detail {

std::optional<Origin> read_origin(const std::string& object_dir, const std::string& segment) {
  PosixDirectory files(object_dir);
  auto file = files.open(kOriginName, Directory::Open::read);
  if (!file) return std::nullopt;
  try {
    auto origin = read_record<Origin>(std::move(file), kOriginFile, files.path(kOriginName));
    return origin.segment == segment ? std::optional{std::move(origin)} : std::nullopt;
  } catch (const Error& error) {
    if (error.code() != Errc::damaged) throw;
    throw Error(Errc::damaged, cat(error.what(), "; restart unilogd, which writes it afresh"));
  }
}

std::chrono::nanoseconds clock_shift(const std::string& object_dir, const std::string& segment) {
  const std::chrono::nanoseconds own = boot_clock_offset();
  if (const auto origin = read_origin(object_dir, segment)) {
    return std::chrono::nanoseconds{origin->boot_clock_offset} - own;
  }
  // A daemon that records none serves only its own namespace. That is taken to be the host's on the host, but
  // a process with an offset cannot tell whether it shares it.
  if (own.count() == 0) return own;
  throw Error(Errc::version_mismatch,
              "this process is in a time namespace, and an older unilogd made the segment without recording "
              "its own; start the unilogd of this release, and open the object again");
}

}  // namespace unilog::detail
