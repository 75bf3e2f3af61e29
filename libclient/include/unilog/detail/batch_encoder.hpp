// Writes the calls of a batch, for every language.
#pragma once

#include <unilog/detail/erased_type.hpp>

namespace unilog::detail {

// A read must not see what has expired, and only a logged time makes that go.
constexpr bool needs_stamp_in_batch(MethodKind kind, bool stamped, bool state_expires) {
  return stamped || (state_expires && kind == MethodKind::read);
}

inline void check_batch_size(std::size_t calls) {
  if (calls > kMostCallsInBatch)
    throw Error(Errc::too_large,
                "a batch takes at most " + std::to_string(kMostCallsInBatch) + " calls; split it");
}

// It remembers the last CallRun, which the next call joins if it is alike.
class BatchEncoder {
 public:
  // Makes a call of the arguments that have been written to `out` from `start` on.
  void end_call(Writer& out, std::uint8_t method, std::size_t start) {
    const std::size_t size = out.size() - start;
    if (count_at_ < start && method_ == method && size_ == size && count_ < CallRun::kMostCalls) {
      out.data()[count_at_] = static_cast<char>(count_++);
    } else {
      start_run(out, method, start);
    }
  }

 private:
  // Puts a head before the arguments. A size that overflows it is too large to send.
  void start_run(Writer& out, std::uint8_t method, std::size_t start) {
    constexpr std::size_t kHead = CallRun::kHeadBytes;
    size_ = out.size() - start;
    out.extend(kHead);
    char* const head = out.data() + start;
    std::memmove(head + kHead, head, size_);
    head[0] = static_cast<char>(method);
    close_frame(out, start + kHead);
    method_ = method;
    count_ = 1;
    count_at_ = start + kHead - 1;
  }

  std::uint8_t method_ = kBatch;
  std::size_t size_ = 0;
  std::uint32_t count_ = 0;
  std::size_t count_at_ = 0;
};

}  // namespace unilog::detail
