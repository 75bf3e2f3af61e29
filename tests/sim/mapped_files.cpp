#include "tests/sim/mapped_files.hpp"

#include <sys/mman.h>
#include <unistd.h>

#include "libclient/core/os/descriptors.hpp"
#include "shm_layout/backing.hpp"
#include "tests/sim/oracle.hpp"

namespace unilog::sim {
namespace {

constexpr std::size_t kPage = shm::kSmallestPage;
constexpr std::size_t kFileBytes = 4 << 20;
constexpr std::size_t kFiles = 16;  // in one run
constexpr unsigned kPlaces = 8;     // at which each file can be mapped
constexpr std::size_t kPlaceBytes = kFiles * kFileBytes;
constexpr int kPoison = 0xdb;

// The same memory at each of the places. All runs use it, and each leaves it zeroed.
char* arena() {
  static char* const base = [] {
    const detail::Fd file(memfd_create("simulated", MFD_CLOEXEC));
    void* const all = mmap(nullptr, kPlaces * kPlaceBytes, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (!file || ftruncate(file.get(), kPlaceBytes) != 0 || all == MAP_FAILED) throw std::bad_alloc();
    for (unsigned place = 0; place < kPlaces; ++place) {
      if (mmap(static_cast<char*>(all) + place * kPlaceBytes, kPlaceBytes, PROT_READ | PROT_WRITE,
               MAP_SHARED | MAP_FIXED, file.get(), 0) == MAP_FAILED)
        throw std::bad_alloc();
    }
    return static_cast<char*>(all);
  }();
  return base;
}

std::size_t pages_up_to(std::uint64_t end) { return (end + kPage - 1) / kPage; }

std::size_t in_arena(const void* address) {
  return reinterpret_cast<std::uintptr_t>(address) - reinterpret_cast<std::uintptr_t>(arena());
}

}  // namespace

MappedFile::Mapping::Mapping(MappedFile& file, const Scheduler& scheduler)
    : file_(file), process_(scheduler.running()) {
  file.mappings_.push_back(this);
}

char* MappedFile::Mapping::grow(std::uint64_t size) {
  if (size > kFileBytes) throw std::length_error("a file has outgrown the simulator");
  if (size > size_) {
    size_ = size;
    place_ = (place_ + 1) % kPlaces;
  }
  return file_.bytes(place_);
}

MappedFile::~MappedFile() { std::memset(bytes(), 0, pages_.size() * kPage); }

char* MappedFile::bytes(unsigned place) const { return arena() + place * kPlaceBytes + number_ * kFileBytes; }

std::uint64_t MappedFile::offset_of(const void* address) { return in_arena(address) % kFileBytes; }

MappedFile::Page MappedFile::page_at(std::uint64_t offset) const {
  return offset / kPage < pages_.size() ? pages_[offset / kPage] : Page::untouched;
}

void MappedFile::back(std::uint64_t offset, std::uint64_t size) {
  if (offset + size > kFileBytes) throw std::length_error("a file has outgrown the simulator");
  pages_.resize(std::max(pages_.size(), pages_up_to(offset + size)));
  for (std::size_t page = offset / kPage; page < pages_up_to(offset + size); ++page) {
    if (std::exchange(pages_[page], Page::backed) == Page::released)
      std::memset(bytes() + page * kPage, 0, kPage);
  }
}

void MappedFile::release(std::uint64_t offset, std::uint64_t size) {
  for (std::size_t page = pages_up_to(offset); page < std::min(pages_.size(), (offset + size) / kPage);
       ++page) {
    pages_[page] = Page::released;
    std::memset(bytes() + page * kPage, kPoison, kPage);
  }
}

void MappedFile::check_access(const Process* process, const void* begin, std::size_t size,
                              bool unprotected) const {
  const std::uint64_t offset = offset_of(begin);
  const auto covers = [&](const Mapping* mapping) {
    return mapping->process_ == process && bytes(mapping->place_) + offset == begin &&
           offset + size <= mapping->size_;
  };
  require(std::ranges::any_of(mappings_, covers), Check::unmapped, "offset ", offset, " of the ", noun_,
          " is not mapped at that address");
  for (std::uint64_t at = offset / kPage * kPage; at < offset + size; at += kPage) {
    require(backed(at) || (unprotected && released(at)), Check::unbacked, "there is no memory behind offset ",
            at, " of the ", noun_);
  }
}

MappedFile& MappedFiles::create(const char* noun) {
  if (files_.size() == kFiles) throw std::length_error("the run has too many files");
  return files_.emplace_back(files_.size(), noun);
}

MappedFile* MappedFiles::at(const void* address) {
  if (files_.empty() || in_arena(address) >= kPlaces * kPlaceBytes) return nullptr;
  return &files_.at(in_arena(address) % kPlaceBytes / kFileBytes);
}

}  // namespace unilog::sim
