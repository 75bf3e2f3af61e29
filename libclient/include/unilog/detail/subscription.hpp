// What a Subscriber needs of the library: an object's entries, in terms of bytes.
#pragma once

#include <chrono>
#include <memory>
#include <optional>
#include <span>
#include <unilog/detail/erased_type.hpp>
#include <unilog/options.hpp>

namespace unilog::detail {

struct RawEntry {
  std::uint64_t position = 0;
  std::uint32_t client = 0;
  std::optional<Time> time;
  std::optional<std::uint64_t> decides;
  std::span<const Call> calls;  // of an outcome: the decided method, with its Decision for arguments
};

class UNILOG_API Subscription {
 public:
  static std::unique_ptr<Subscription> open(std::string_view name, const Type& type,
                                            std::optional<std::uint64_t> from, const Options& options);
  virtual ~Subscription() = default;

  virtual std::optional<RawEntry> next(std::chrono::nanoseconds timeout) = 0;
  virtual std::uint64_t position() const = 0;
};

}  // namespace unilog::detail
