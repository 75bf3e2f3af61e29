// Private memory for large tables, on huge pages where the kernel gives them.
#pragma once

#include <cstddef>
#include <memory>

namespace unilog::detail {

inline constexpr std::size_t kHugePage = 2 << 20;

// A mapping of so many whole pages that starts where a huge page can, and allows no access. Null if it fails.
char* reserve_addresses(std::size_t size);

struct ReleasePages {
  std::size_t size = 0;
  std::size_t alignment = 0;
  void operator()(char* memory) const;
};
using Pages = std::unique_ptr<char, ReleasePages>;

// Zeroed. `alignment` is a power of two, and at most 2 MiB.
Pages allocate_pages(std::size_t size, std::size_t alignment);

}  // namespace unilog::detail
