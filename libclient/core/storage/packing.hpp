// Entries as a journal stores them. Neighbours with the same header share one and drop their padding, which
// for small entries saves from a fifth to a half of the disk's work.
//
//   a pack:  the header with kPacked set | u32 number of entries | each payload | zeros up to a multiple of 8
#pragma once

#include <optional>
#include <unilog/bytes.hpp>

#include "shm_layout/reader.hpp"

namespace unilog::detail {

inline constexpr std::uint32_t kLongestPack = 64;  // entries

void pack_entries(shm::Run run, Writer& out);

// The entries, in `buffer`. Empty unless the bytes hold exactly `count`.
std::optional<shm::Run> unpack_entries(std::string_view packed, std::uint32_t count, Writer& buffer);

}  // namespace unilog::detail
