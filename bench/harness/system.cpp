#include "bench/harness/system.hpp"

#include <linux/magic.h>
#include <sys/mman.h>
#include <sys/vfs.h>

#include <algorithm>
#include <csignal>
#include <cstdlib>
#include <fstream>
#include <sstream>
#include <system_error>
#include <thread>

namespace bench {
namespace {

volatile std::sig_atomic_t interrupted = 0;
int postponements = 0;

}  // namespace

void catch_interrupts() {
  for (const int number : {SIGINT, SIGTERM, SIGHUP, SIGPIPE}) {
    std::signal(number, [](int) { interrupted = 1; });
  }
}

void nap(Seconds length) {
  const auto end = Clock::now() + length;
  do {
    std::this_thread::sleep_for(std::min<Seconds>(end - Clock::now(), Seconds{0.1}));
    if (interrupted != 0 && postponements == 0) throw Interrupted{};
  } while (Clock::now() < end);
}

Uninterrupted::Uninterrupted() { ++postponements; }
Uninterrupted::~Uninterrupted() { --postponements; }

void throw_errno(const std::string& what) { throw std::system_error{errno, std::generic_category(), what}; }

std::string read_file(const std::filesystem::path& path) {
  std::ostringstream text;
  text << std::ifstream{path}.rdbuf();
  return text.str();
}

void require_real_disk(const std::filesystem::path& directory) {
  struct statfs info {};
  if (statfs(directory.c_str(), &info) != 0) throw_errno("cannot use --disk " + directory.string());
  if (info.f_type == TMPFS_MAGIC || info.f_type == RAMFS_MAGIC) {
    throw std::runtime_error{directory.string() +
                             " is in memory, where a sync is free; name a disk with --disk"};
  }
}

Scratch::Scratch(const std::filesystem::path& parent) {
  std::string name = std::filesystem::absolute(parent) / "unilog-bench-XXXXXX";
  if (mkdtemp(name.data()) == nullptr) throw_errno("cannot make a directory in " + parent.string());
  path_ = name;
}

Scratch::~Scratch() {
  std::error_code ignored;
  std::filesystem::remove_all(path_, ignored);
}

// Unilog's table asks for huge pages, so its rivals do too. Each must be aligned, and have a small page
// first.
SharedBytes::SharedBytes(std::size_t size) : size_{size + kHugePage} {
  mapping_ = mmap(nullptr, size_, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  data_ = static_cast<char*>(mapping_) + -reinterpret_cast<std::uintptr_t>(mapping_) % kHugePage;
  if (mapping_ == MAP_FAILED ||
      mmap(data_, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS | MAP_FIXED, -1, 0) == MAP_FAILED)
    throw_errno("cannot map " + std::to_string(size) + " shared bytes");
  for (std::size_t at = 0; at + kHugePage <= size; at += kHugePage) {
    data_[at] = 0;
    if (madvise(data_ + at, kHugePage, kCollapse) != 0) break;
  }
}

SharedBytes::~SharedBytes() { munmap(mapping_, size_); }

}  // namespace bench
