// What the bytes of an entry mean: its flags, its stamp, and the arguments after that.
#pragma once

#include <cstdint>
#include <string_view>
#include <unilog/detail/session.hpp>

#include "shm_layout/entry.hpp"

namespace unilog::detail {

inline constexpr std::uint8_t kRespond = 1;  // the caller waits for the response
inline constexpr std::uint8_t kStamped = 2;  // the payload starts with a Stamp
// A batch with a method that the object's manifest lacks. Release 0.1 would pass over that call, but it stops
// at a flag that it does not know.
inline constexpr std::uint8_t kHasAddedMethod = 4;

struct Stamp {
  std::int64_t time;  // the proposer's clock; replay takes the greatest so far
  std::uint64_t seed;
};

struct Entry {
  shm::EntryHeader header;
  Stamp stamp{};
  std::string_view arguments;

  // `bytes` starts with an entry whose size has been checked.
  explicit Entry(const char* bytes)
      : header(shm::EntryHeader::at(bytes)), arguments(bytes + sizeof header, header.size) {
    if (stamped()) {
      if (arguments.size() < sizeof stamp) malformed("an entry is shorter than its stamp");
      std::memcpy(&stamp, arguments.data(), sizeof stamp);
      arguments.remove_prefix(sizeof stamp);
    }
  }
  bool stamped() const { return (header.flags & kStamped) != 0; }
};

// An entry in the making, in private memory that is used again for the next.
class Request {
 public:
  Writer& begin(std::uint8_t method, bool stamped) {
    header_ = {0, 0, method, stamped ? kStamped : std::uint8_t{0}};
    out_.truncate();
    out_.extend(sizeof header_ + (stamped ? sizeof(Stamp) : 0));
    return out_;
  }

  // Adds bytes to the arguments, but leaves a gap for them until `fill_gap`. The entry must be long enough
  // for the pool, since only that path looks for a gap.
  void leave_gap(std::string_view bytes) {
    gap_ = {out_.size(), bytes};
    out_.extend(bytes.size());
  }
  const shm::Gap& gap() const { return gap_; }
  void fill_gap() {
    std::ranges::copy(gap_.bytes, out_.data() + gap_.offset);
    forget_gap();
  }
  void forget_gap() { gap_ = {}; }

  // Ends the arguments.
  void finish(bool respond) {
    const std::size_t size = out_.size() - sizeof header_;
    header_.size = static_cast<std::uint32_t>(std::min<std::size_t>(size, UINT32_MAX));
    if (respond) header_.flags |= kRespond;
    std::memset(out_.extend(8), 0, 8);
    out_.truncate(sizeof header_ + ((size + 7) & ~std::size_t{7}));
  }

  const shm::EntryHeader& header() const { return header_; }
  void set_method(std::uint8_t method) { header_.method = method; }
  void add_flag(std::uint8_t flag) { header_.flags |= flag; }

  // After `finish`.
  std::span<char> arguments() {
    const std::size_t stamp = (header_.flags & kStamped) != 0 ? sizeof(Stamp) : 0;
    return {out_.data() + sizeof header_ + stamp, header_.size - stamp};
  }
  void set_stamp(Stamp stamp) { std::memcpy(out_.data() + sizeof header_, &stamp, sizeof stamp); }

  // The padded entry.
  std::string_view from_slot(std::uint32_t slot) {
    header_.slot = static_cast<std::uint16_t>(slot);
    std::memcpy(out_.data(), &header_, sizeof header_);
    return out_.bytes();
  }
  std::string_view bytes() const { return out_.bytes(); }

 private:
  shm::EntryHeader header_{};
  Writer out_;
  shm::Gap gap_;
};

}  // namespace unilog::detail
