#include "daemon/maintenance/payload_copy.hpp"

#include "libclient/core/storage/payload_file.hpp"

namespace unilog::daemon {
namespace {

// The pool's copy and the file of one payload. Either may be missing.
class PayloadCopies {
 public:
  PayloadCopies(Snapshot& snapshot, PayloadRef payload)
      : snapshot_(snapshot),
        payload_(payload),
        path_(snapshot.live_files().path(payload_name(payload))),
        file_(snapshot.live_files().open(payload_name(payload), Directory::Open::read)) {
    snapshot.progress().at("reading ", payload_name(payload));
    try {
      if (snapshot.pool() != nullptr) pooled_ = snapshot.pool()->find(reference());
    } catch (const shm::Damaged&) {
      // Then the pool has no copy.
    }
  }

  void read(const UsePiece& use) const {
    if (file_ && (pooled_ == nullptr || !damage_in([&] { read_file([](std::string_view) {}); })))
      return read_file(use);
    if (pooled_ != nullptr) {
      cut_into_pieces({pooled_, payload_.size}, [&](std::string_view piece) {
        snapshot_.progress().at("reading ", payload_name(payload_));
        use(piece);
      });
    }
    if (!in_pool()) throw Error(Errc::damaged, missing());
  }

  std::optional<PayloadFault> check(bool needs_file) const {
    if (!file_) {
      if (!in_pool()) return PayloadFault{payload_, missing(), true};
      return needs_file ? std::optional{PayloadFault{payload_, path_ + " is missing", false}} : std::nullopt;
    }
    bool differs = false;
    std::size_t at = 0;
    const auto damage = damage_in([&] {
      read_file([&](std::string_view piece) {
        differs |= pooled_ != nullptr && piece != std::string_view(pooled_ + at, piece.size());
        at += piece.size();
      });
    });
    if (damage) return PayloadFault{payload_, *damage, !in_pool()};
    if (!differs || !in_pool()) return std::nullopt;
    return PayloadFault{payload_, "the pool is damaged: a payload in it differs from " + path_, false};
  }

 private:
  shm::Reference reference() const { return {payload_.extent, payload_.size, payload_.life}; }
  bool in_pool() const { return pooled_ != nullptr && snapshot_.pool()->holds(reference()); }
  void read_file(const UsePiece& use) const { detail::read_payload(*file_, payload_, path_, use); }

  std::string missing() const {
    if (!snapshot_.payloads_stay()) {
      throw Error(Errc::gap, cat("a payload of '", snapshot_.name(),
                                 "' went before it could be read; try again, as a user who may write to the "
                                 "object and so can hold its payloads back"));
    }
    return cat("a payload of ", payload_.size, " bytes is neither in the pool nor in ", path_);
  }

  Snapshot& snapshot_;
  const PayloadRef payload_;
  const std::string path_;
  const std::unique_ptr<File> file_;
  const char* pooled_ = nullptr;
};

}  // namespace

void read_payload(Snapshot& snapshot, PayloadRef payload, const UsePiece& use) {
  try {
    PayloadCopies(snapshot, payload).read(use);
  } catch (const Error& error) {
    if (error.code() != Errc::damaged) throw;
    throw Error(Errc::damaged, cat(error.what(), "; see 'unilog repair ", snapshot.name(), "' first"));
  }
}

void copy_payloads(Snapshot& snapshot, const std::vector<PayloadRef>& payloads, Directory& history) {
  for (const PayloadRef payload : payloads) {
    write_payload(
        history, payload, [&](const UsePiece& use) { read_payload(snapshot, payload, use); }, true);
  }
}

// A keeper stores a payload before it journals the entry that brings it.
std::vector<PayloadFault> check_payloads(Snapshot& snapshot, const std::vector<PayloadRef>& payloads) {
  if (payloads.empty()) return {};
  const bool on_disk = snapshot.manifest().durability != Durability::memory;
  const std::uint64_t stored = std::max(snapshot.durable(), snapshot.bases().back());
  std::set<PayloadRef> too_new;
  if (on_disk && !snapshot.segment().empty())
    too_new = payloads_brought(snapshot, stored, snapshot.reach(stored));
  std::vector<PayloadFault> faults;
  for (const PayloadRef payload : payloads) {
    if (auto fault = PayloadCopies(snapshot, payload).check(on_disk && !too_new.contains(payload)))
      faults.push_back(std::move(*fault));
  }
  return faults;
}

}  // namespace unilog::daemon
