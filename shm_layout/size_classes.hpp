// Sizes, in grains of any length, rounded up so that pieces of memory can take each other's place. There is a
// class for each size up to 32, and 16 for each doubling from there.
#pragma once

#include <algorithm>
#include <bit>
#include <cstdint>

namespace unilog::shm {

constexpr std::uint64_t class_of_size(std::uint64_t grains) {
  if (grains <= 32) return grains;
  const auto shift = static_cast<unsigned>(std::bit_width(grains - 1)) - 5;
  return std::uint64_t{16} * shift + ((grains - 1) >> shift) + 1;
}

constexpr std::uint64_t size_of_class(std::uint64_t number) {
  return number < 32 ? number : (16 + number % 16) << std::min<std::uint64_t>(number / 16 - 1, 32);
}

}  // namespace unilog::shm
