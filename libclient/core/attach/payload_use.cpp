#include "libclient/core/attach/payload_use.hpp"

#include <unistd.h>

#include "libclient/core/os/descriptors.hpp"
#include "libclient/core/os/text.hpp"
#include "libclient/core/storage/payload_file.hpp"

namespace unilog::detail {
namespace {

std::shared_ptr<SharedMapping> map_for_buffers(int fd, std::uint64_t size, bool writable) {
  auto mapping = std::make_shared<SharedMapping>(fd, size, writable);
  mapping->pass_to_children();
  return mapping;
}

}  // namespace

char* PayloadUse::Window::map(std::uint64_t size) {
  if (size <= size_) return mapping_->data();
  const Fd file = open_shared(attachment_.segment_name() + kPoolSuffix, writable_);
  if (!file && !mapping_) return nullptr;
  if (!file) {
    attachment_.object().check_readable();  // a pool goes with its segment
    throw shm::Damaged("its pool was removed");
  }
  if (lseek(file.get(), 0, SEEK_END) < static_cast<off_t>(size)) throw shm::Damaged("its pool is cut short");
  mapping_ = map_for_buffers(file.get(), 2 * size, writable_);
  size_ = 2 * size;
  return mapping_->data();
}

std::optional<Lent> PayloadUse::lend(std::size_t size) {
  const ObjectLog& object = attachment_->object();
  object.check_writable();
  if (size > shm::kLargestPayload) {
    throw Error(Errc::too_large, cat("a payload of ", size, " bytes is over the limit of ",
                                     size_text(shm::kLargestPayload), "; split it"));
  }
  const std::uint64_t state = object.log.header().pool.load();
  if (state == shm::kPoolClosed) {
    throw Error(Errc::too_large, cat("'", object.name, "' takes no loans, and no value of more than about ",
                                     size_text(object.log.geometry().max_invocation),
                                     ", because it is shipped to a standby; split the value"));
  }
  if (state != shm::kPoolLends || !pool_.exists()) return std::nullopt;
  if (const std::uint64_t budget = pool_.header().budget.load(); size > budget) {
    throw Error(
        Errc::too_large,
        cat("a payload of ", size, " bytes can never fit in '", object.name, "', whose budget is ",
            size_text(budget), "; raise that with 'unilog set ", object.name, " --max-bytes', and see that ",
            kSharedMemoryDir, " is large enough (Docker: --shm-size)"));
  }
  const auto loan = loans_.lend(attachment_->seat().value(), size);
  if (!loan) return std::nullopt;
  // `unilog ship` changes the word and then looks for loans.
  if (object.log.header().pool.load() != shm::kPoolLends) {
    shm::Loans::take_back(pool_.header(), *loan, attachment_->seat().value());
    return std::nullopt;
  }
  char* const bytes =
      pool_.at(shm::Placement{pool_.header().extent[loan->extent].place.load()}.offset(), size);
  return Lent{{writing_.mapping(), {bytes, size}}, {loan->extent, loan->size, loan->life}};
}

Error PayloadUse::no_room(std::size_t size) {
  const ObjectLog& object = attachment_->object();
  const std::string start = cat("'", object.name, "' has no room for a payload of ", size, " bytes: ");
  if (object.log.header().pool.load() != shm::kPoolLends || !pool_.exists())
    return {Errc::log_full,
            start + "its keeper has made no pool, which takes Linux 5.14; " + object.keeper_advice()};
  if (static_cast<std::int64_t>(pool_.header().credit.load()) >= static_cast<std::int64_t>(size)) {
    return {Errc::log_full, cat(start, "shared memory is full; free some of ", kSharedMemoryDir,
                                ", or enlarge it (Docker: --shm-size); ", object.keeper_advice())};
  }
  return {
      Errc::log_full,
      cat(start, "its budget of ", size_text(pool_.header().budget.load()),
          " is used up; let consumers catch up, drop loans, views and the arrays made from them, discard any "
          "dead letters, or raise it with 'unilog set ",
          object.name, " --max-bytes'; ", object.keeper_advice())};
}

std::optional<Mapped> PayloadUse::find_in_history(PayloadRef payload) const {
  const StandardPlugs plugs;
  const std::string path = attachment_->object().history.files.path(payload_name(payload));
  PosixFile file(open_file(path, O_RDONLY), path);
  if (file.fd() < 0) return std::nullopt;
  const std::uint64_t checksum = check_payload_header(file, payload, path);
  auto mapping = map_for_buffers(file.fd(), kPayloadStart + payload.size, false);
  const std::span<char> bytes(mapping->data() + kPayloadStart, payload.size);
  check_payload_bytes({bytes.data(), bytes.size()}, checksum, path);
  return Mapped{std::move(mapping), bytes};
}

void PayloadUse::map_all() try {
  if (viewed_.exists()) viewed_.at(0, viewed_.header().end.load() % shm::kMaxPoolBytes);
} catch (const shm::Damaged& error) {
  throw damaged_segment(attachment_->object().name, error);
}

std::optional<Mapped> PayloadUse::find(PayloadRef payload) {
  const char* bytes = nullptr;
  try {
    bytes = viewed_.find(in_pool(payload));
  } catch (const Moved&) {
    // The keeper stored it before it removed the pool.
  }
  if (bytes == nullptr) return find_in_history(payload);
  return Mapped{reading_.mapping(), {const_cast<char*>(bytes), payload.size}};
}

std::optional<std::string> PayloadUse::copy(PayloadRef payload) {
  const auto found = find(payload);
  if (!found) return std::nullopt;
  std::string bytes(found->bytes.data(), found->bytes.size());
  if (found->mapping == reading_.mapping() && !viewed_.holds(in_pool(payload))) return std::nullopt;
  return bytes;
}

// The keeper of an object on disk may not have stored it yet. A job raises `pins` and then finds the tail, so
// if it is 0 now, the job sees the entry that ended the last use.
void PayloadUse::set_free(PayloadRef payload) {
  const ObjectLog& object = attachment_->object();
  if (object.durability != Durability::memory || !pool_.exists() || payload.extent >= pool_.extents() ||
      !pool_.holds(in_pool(payload)) || pool_.header().pins.load() != 0)
    return;
  shm::Loans::set_free(pool_.header(), in_pool(payload));
  object.log.header().room.notify();
}

}  // namespace unilog::detail
