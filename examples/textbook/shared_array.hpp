#pragma once

#include <sys/mman.h>

#include <cerrno>
#include <cstddef>
#include <system_error>

namespace textbook {

// Room for `size` objects, which processes forked later share at the same address, so pointers into it work.
// Pages are zero, and cost nothing until they are touched. Constructing the objects is left to the user.
template <class T>
class SharedArray {
 public:
  explicit SharedArray(std::size_t size) : size_(size) {
    if (size > ~std::size_t{0} / sizeof(T))
      throw std::system_error(ENOMEM, std::generic_category(), kFailure);
    void* memory = ::mmap(nullptr, size * sizeof(T), PROT_READ | PROT_WRITE,
                          MAP_SHARED | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    if (memory == MAP_FAILED) throw std::system_error(errno, std::generic_category(), kFailure);
    items_ = static_cast<T*>(memory);
  }
  SharedArray(const SharedArray&) = delete;
  SharedArray& operator=(const SharedArray&) = delete;
  ~SharedArray() { ::munmap(items_, size_ * sizeof(T)); }

  std::size_t size() const { return size_; }
  T& operator[](std::size_t index) const { return items_[index]; }

 private:
  static constexpr const char* kFailure = "cannot map the shared arena";

  std::size_t size_;
  T* items_;
};

}  // namespace textbook
