#include "tests/hazards/host_support.hpp"

#include <fcntl.h>
#include <grp.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sched.h>
#include <sys/mount.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

#include <csignal>
#include <filesystem>
#include <unilog/counter.hpp>

#include "libclient/core/os/posix_files.hpp"
#include "libclient/core/os/text.hpp"

namespace unilog::test {
namespace {

using detail::cat;

std::uint64_t scrambled(std::int64_t number) {
  return Context({}, static_cast<std::uint64_t>(number)).random();
}

void enter_user_namespace(int flags) {
  const uid_t user = geteuid();
  const gid_t group = getegid();
  if (unshare(CLONE_NEWUSER | flags) != 0) _exit(1);
  write_file("/proc/self/setgroups", "deny");
  write_file("/proc/self/uid_map", cat(user, " ", user, " 1"));
  write_file("/proc/self/gid_map", cat(group, " ", group, " 1"));
}

// Tries it in a child, quietly.
bool permitted(const std::function<void()>& action) {
  Child trial([&] {
    close(STDERR_FILENO);
    action();
  });
  return trial.wait() == 0;
}

bool enter_private_mounts() {
  return enter_namespaces(CLONE_NEWNS) && mount(nullptr, "/", nullptr, MS_REC | MS_PRIVATE, nullptr) == 0;
}

void install_filter(std::vector<sock_filter> steps) {
  const sock_fprog program{static_cast<unsigned short>(steps.size()), steps.data()};
  forbid_core_dumps();
  expect(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0 &&
             prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program) == 0,
         "cannot install a seccomp filter");
}

}  // namespace

bool enter_namespaces(int flags) {
  if (unshare(flags) == 0) return true;
  // There is no way back from a user namespace that is only half set up.
  if (!permitted([&] { enter_user_namespace(flags); })) return false;
  enter_user_namespace(flags);
  return true;
}

PrivateSharedMemory::PrivateSharedMemory(const std::string& size)
    : mounted_(enter_private_mounts() &&
               mount("tmpfs", "/dev/shm", "tmpfs", 0, cat("size=", size).c_str()) == 0) {}

PrivateSharedMemory::~PrivateSharedMemory() {
  if (mounted_) umount2("/dev/shm", MNT_DETACH);
}

Overlay::Overlay() : root_(std::filesystem::temp_directory_path() / "unilog-overlay-XXXXXX") {
  expect(mkdtemp(root_.data()) != nullptr && chmod(root_.c_str(), 0755) == 0, "cannot make a directory");
  // The layers cannot be on every file system, and not on another overlayfs.
  mounted_ = enter_private_mounts() &&
             (mount_layers() || (mount("tmpfs", root_.c_str(), "tmpfs", 0, nullptr) == 0 && mount_layers()));
}

bool Overlay::mount_layers() const {
  for (const char* const part : {"/lower", "/upper", "/work", "/merged"}) {
    std::filesystem::create_directory(root_ + part);
  }
  const std::string layers =
      cat("lowerdir=", root_, "/lower,upperdir=", root_, "/upper,workdir=", root_, "/work");
  return mount("overlay", dir().c_str(), "overlay", 0, layers.c_str()) == 0;
}

Overlay::~Overlay() {
  for (const std::string& path : {dir(), root_}) umount2(path.c_str(), MNT_DETACH);
  std::error_code ignored;
  std::filesystem::remove_all(root_, ignored);
}

void filter_system_call(long number, std::uint32_t action) {
  install_filter({
      BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(seccomp_data, nr)),
      BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, static_cast<std::uint32_t>(number), 0, 1),
      BPF_STMT(BPF_RET | BPF_K, action),
      BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
  });
}

void filter_command(long number, std::uint32_t command, std::uint32_t action) {
  install_filter({
      BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(seccomp_data, nr)),
      BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, static_cast<std::uint32_t>(number), 0, 3),
      BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(seccomp_data, args) + sizeof(std::uint64_t)),
      BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, command, 0, 1),
      BPF_STMT(BPF_RET | BPF_K, action),
      BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
  });
}

bool can_filter_system_calls() {
  return permitted([] { filter_system_call(0, SECCOMP_RET_ALLOW); });
}

void become(uid_t user, gid_t group) {
  expect(setgroups(0, nullptr) == 0 && setgid(group) == 0 && setuid(user) == 0, "cannot change the user");
  prctl(PR_SET_DUMPABLE, 1);
  prctl(PR_SET_PDEATHSIG, SIGKILL);  // the change has cleared it
}

bool can_become_others() {
  return permitted([] { become(60001, 60001); });
}

void forbid_core_dumps() {
  const rlimit none{0, 0};
  setrlimit(RLIMIT_CORE, &none);
}

std::chrono::nanoseconds cpu_time(pid_t pid) {
  clockid_t clock = 0;
  timespec time{};
  expect(clock_getcpuclockid(pid, &clock) == 0 && clock_gettime(clock, &time) == 0, "the process is gone");
  return std::chrono::seconds{time.tv_sec} + std::chrono::nanoseconds{time.tv_nsec};
}

bool asleep(pid_t pid) { return contains(read_file(cat("/proc/", pid, "/stat")), ") S "); }

std::vector<int> open_descriptors() {
  std::vector<int> numbers;
  for (const std::string& name : detail::PosixDirectory("/proc/self/fd").list()) {
    if (const int number = std::stoi(name); fcntl(number, F_GETFD) >= 0) numbers.push_back(number);
  }
  return numbers;
}

std::size_t occurrences(const std::string& text, const std::string& part) {
  std::size_t count = 0;
  for (std::size_t at = text.find(part); at != std::string::npos; at = text.find(part, at + 1)) ++count;
  return count;
}

void Tally::record(std::int64_t response) {
  fingerprint_ += scrambled(response);
  ++count_;
}

bool Tally::exact() const {
  std::uint64_t expected = 0;
  for (std::int64_t response = 1; response <= count_; ++response) expected += scrambled(response);
  return fingerprint_ == expected;
}

Child start_adder(Tally& tally) {
  return Child([&] {
    Counter counter{"c"};
    while (!tally.stop) tally.record(counter.add(1));
  });
}

}  // namespace unilog::test
