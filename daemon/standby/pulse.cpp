#include "daemon/standby/pulse.hpp"

#include <fcntl.h>
#include <unistd.h>

#include <ctime>

#include "daemon/objects/lifecycle.hpp"
#include "libclient/core/os/text.hpp"
#include "libclient/core/os/use_lock.hpp"

namespace unilog::daemon {
namespace {

using namespace unilog::detail;

// The bits of the offset. The lowest is always 0, as the kernel would join two locks that touch.
constexpr std::uint64_t kAnswered = 1 << 1;
constexpr std::uint64_t kUnrecordedProblem = 1 << 2;
constexpr unsigned kPidShift = 3;
constexpr unsigned kTimeShift = kPidShift + 22;
// Pulses lie between the locks of the slots and those that show an object to be in use.
constexpr std::uint64_t kFirstOffset = kFarBytes / 2;

flock range(short type, std::uint64_t start, off_t length) {
  flock lock{};
  lock.l_type = type;
  lock.l_start = static_cast<off_t>(start);
  lock.l_len = length;
  return lock;
}

bool set_lock(const Fd& file, short type, std::uint64_t offset) {
  const flock lock = range(type, offset, 1);
  return fcntl(file.get(), F_OFD_SETLK, &lock) == 0;
}

Fd open_segment(const std::string& name) {
  return Fd(open(cat(kSharedMemoryDir, "/", name).c_str(), O_RDONLY | O_CLOEXEC | O_NOFOLLOW | O_NONBLOCK));
}

}  // namespace

std::optional<Pulse::Reading> Pulse::read(const std::string& segment) {
  const Fd file = open_segment(segment);
  flock lock = range(F_WRLCK, kFirstOffset, kFarBytes - kFirstOffset);
  if (!file || fcntl(file.get(), F_OFD_GETLK, &lock) != 0 || lock.l_type == F_UNLCK) return std::nullopt;
  const std::uint64_t bits = static_cast<std::uint64_t>(lock.l_start) % kFirstOffset;
  // If the clock was set back, a process that runs soon shows the new time.
  const std::int64_t age = std::abs(std::time(nullptr) - static_cast<std::int64_t>(bits >> kTimeShift));
  return Reading{.pid = bits % (std::uint64_t{1} << kTimeShift) >> kPidShift,
                 .age = std::chrono::seconds{age},
                 .answered = (bits & kAnswered) != 0,
                 .unrecorded_problem = (bits & kUnrecordedProblem) != 0};
}

Pulse::Pulse(std::string object_dir)
    : object_dir_(std::move(object_dir)), pid_(static_cast<std::uint64_t>(getpid())) {
  connecting();
}

void Pulse::connecting() {
  answered_ = false;
  try {
    if (const auto pointer = read_pointer(object_dir_);
        pointer && (!segment_ || pointer->segment != segment_name_)) {
      segment_name_ = pointer->segment;
      segment_ = open_segment(segment_name_);
      offset_ = 0;
    }
  } catch (const Error&) {
    // Whoever attaches to the object is told why.
  }
  beat();
}

void Pulse::answered() {
  answered_ = true;
  beat();
}

void Pulse::set_unrecorded_problem(bool exists) {
  unrecorded_problem_ = exists;
  beat();
}

// At most two system calls a second while nothing else changes. The new lock comes first, so that a reader
// always finds one.
void Pulse::beat() {
  const std::uint64_t offset = kFirstOffset | static_cast<std::uint64_t>(std::time(nullptr)) << kTimeShift |
                               pid_ << kPidShift | (answered_ ? kAnswered : 0) |
                               (unrecorded_problem_ ? kUnrecordedProblem : 0);
  if (offset == offset_ || !segment_ || !set_lock(segment_, F_RDLCK, offset)) return;
  if (offset_ != 0) set_lock(segment_, F_UNLCK, offset_);
  offset_ = offset;
}

}  // namespace unilog::daemon
