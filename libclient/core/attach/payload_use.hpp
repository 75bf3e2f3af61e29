// One process's use of the payloads of one segment. A mapping never moves: when the pool has grown there is a
// new one, and the old lasts as long as a loan or a view does.
#pragma once

#include "libclient/core/attach/attachment.hpp"
#include "libclient/core/types/carrier_type.hpp"
#include "shm_layout/loans.hpp"

namespace unilog::detail {

// Bytes, and the mapping that they are in.
struct Mapped {
  std::shared_ptr<SharedMapping> mapping;
  std::span<char> bytes;
};

// A loan that this use's seat holds. Its mapping starts with the pool's header.
struct Lent : Mapped {
  PayloadRef payload;
};

inline shm::Reference in_pool(PayloadRef payload) { return {payload.extent, payload.size, payload.life}; }

class PayloadUse {
 public:
  explicit PayloadUse(std::shared_ptr<Attachment> attachment) : attachment_(std::move(attachment)) {}

  const std::shared_ptr<Attachment>& attachment() const { return attachment_; }

  // Empty if there is no room at present. Throws if there will be none.
  std::optional<Lent> lend(std::size_t size);
  // The error for a wait for room that has run out.
  Error no_room(std::size_t size);

  // Maps the payloads that the pool has now, so that `find` has them even after the pool is removed.
  void map_all();
  // Read-only, from the pool or else from history. Empty if neither has the payload.
  std::optional<Mapped> find(PayloadRef payload);
  // For a caller with no hold on it. Empty if it has gone.
  std::optional<std::string> copy(PayloadRef payload);

  // For a payload that has lost its last use. If that is not for a client to do, the keeper does it.
  void set_free(PayloadRef payload);

 private:
  class Window final : public shm::PoolMemory {
   public:
    Window(const Attachment& attachment, bool writable) : attachment_(attachment), writable_(writable) {}
    char* map(std::uint64_t size) override;
    const std::shared_ptr<SharedMapping>& mapping() const { return mapping_; }

   private:
    const Attachment& attachment_;
    bool writable_;
    std::shared_ptr<SharedMapping> mapping_;
    std::uint64_t size_ = 0;
  };

  std::optional<Mapped> find_in_history(PayloadRef payload) const;

  std::shared_ptr<Attachment> attachment_;
  Window writing_{*attachment_, true};
  Window reading_{*attachment_, false};
  shm::Pool pool_{writing_};
  shm::Pool viewed_{reading_};
  shm::Loans loans_{pool_};
};

}  // namespace unilog::detail
