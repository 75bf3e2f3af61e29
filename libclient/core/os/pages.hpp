// Private memory for large tables, on huge pages where the kernel gives them.
#pragma once

#include <cstddef>
#include <memory>

namespace unilog::detail {

struct ReleasePages {
  std::size_t size = 0;
  std::size_t alignment = 0;
  void operator()(char* memory) const;
};
using Pages = std::unique_ptr<char, ReleasePages>;

// Zeroed. `alignment` is a power of two, and at most 2 MiB.
Pages allocate_pages(std::size_t size, std::size_t alignment);

}  // namespace unilog::detail
