// A payload as a file in history, where it outlasts its pool. The file is a header whose `position` is the
// checksum of the bytes, and from the offset kPayloadStart the bytes themselves, so that they can be mapped.
// It names no object, and so can be copied into another's history as it is.
#pragma once

#include "libclient/core/storage/blocks.hpp"
#include "libclient/core/types/carrier_type.hpp"
#include "shm_layout/reader.hpp"

namespace unilog::detail {

inline constexpr std::uint64_t kPayloadStart = 4096;

// The payloads that these entries bring, and that an object on disk therefore stores before it journals them.
std::vector<PayloadRef> brought_in(const CarrierType& carrier, shm::Run entries);

// The file gets its name only when it is whole, and with `sync` on disk. The directory is not synced.
void write_payload(Directory& history, PayloadRef payload, const Pieces& pieces, bool sync);
// Throws Error(damaged), which may be after the last piece.
void read_payload(File& file, PayloadRef payload, const std::string& path, const UsePiece& use);

// Throws Error(damaged) unless the file has the size that the payload needs. Returns the checksum.
std::uint64_t check_payload_header(File& file, PayloadRef payload, const std::string& path);
// Throws Error(damaged) unless the bytes have that checksum.
void check_payload_bytes(std::string_view bytes, std::uint64_t checksum, const std::string& path);

// Gives `use` the bytes in pieces that fit a processor's cache.
void cut_into_pieces(std::string_view bytes, const UsePiece& use);

}  // namespace unilog::detail
