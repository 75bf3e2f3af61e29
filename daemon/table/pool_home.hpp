// The file of an object's pool, as its keeper has it. A segment is made with a blank one. If that is
// missing, the keeper makes a file that has no name until it is whole.
#pragma once

#include "daemon/table/kept_pool.hpp"
#include "libclient/core/attach/attachment.hpp"

namespace unilog::daemon {

using namespace unilog::detail;

class PoolHome final : public PoolSpace {
 public:
  PoolHome(const Manifest& manifest, gid_t group) : manifest_(manifest), group_(group) {}

  // Opens the segment's pool, if it has one.
  void use_segment(Attachment& attachment);
  // The segment has a pool, and somebody else has removed it.
  bool uprooted() const;
  // Whether a job holds a lock on the file.
  bool pinned() const;
  // The shared memory that it takes.
  std::uint64_t bytes() const;

  char* map(std::uint64_t size) override;
  bool resize(std::uint64_t size) override;
  bool show() override;
  std::uint64_t room() override;
  std::uint64_t pinned_to() override;
  bool welcome() override { return !attachment_->has_first_release_client(); }

 private:
  const Manifest& manifest_;
  const gid_t group_;
  Attachment* attachment_ = nullptr;
  Fd file_;
  bool named_ = false;
  bool making_ = false;
  std::optional<SharedMapping> mapping_;
};

}  // namespace unilog::daemon
