#include "libclient/core/storage/payload_file.hpp"

#include "libclient/core/os/hash.hpp"
#include "libclient/core/storage/blocks.hpp"

namespace unilog::detail {

void write_payload(Directory& history, PayloadRef payload, std::string_view bytes, bool sync) {
  const std::string draft = "draft-payload";  // a new keeper removes it
  try {
    const auto file = history.open(draft, Directory::Open::create);
    file->truncate(kPayloadStart);
    file->write(kPayloadStart, bytes);
    write_file_header(*file, kPayloadFile, 0, hash(bytes, 0));
    if (sync) file->sync();
  } catch (const Error&) {
    history.remove(draft);
    throw;
  }
  history.rename(draft, payload_name(payload));
}

std::uint64_t check_payload_header(File& file, PayloadRef payload, const std::string& path) {
  const auto header = read_file_header(file, kPayloadFile, path);
  if (!header) throw_damaged(path, 0, "it does not start as a payload does");
  if (file.size() != kPayloadStart + payload.size) throw_damaged(path, 0, "it has the wrong size");
  return header->position;
}

void check_payload_bytes(std::string_view bytes, std::uint64_t checksum, const std::string& path) {
  if (hash(bytes, 0) != checksum) throw_damaged(path, kPayloadStart, "the payload fails its checksum");
}

}  // namespace unilog::detail
