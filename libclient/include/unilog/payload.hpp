// Large values that pass through a Queue or a WorkQueue without being copied.
//
// A payload lies in shared memory, and has up to 1 GiB. All payloads and loans of an object together stay
// within its budget, which is Settings::max_bytes, or else two fifths of shared memory but at most 4 GiB.
//
// A Loan or a View may outlive its handle, and keeps the handle's slot until then. Destroying one is a use of
// the handle, so another thread may do that only with Access::threads. In a forked child the bytes stay
// mapped, but they are the parent's and may change.
#pragma once

#include <memory>
#include <span>
#include <string_view>
#include <unilog/detail/session.hpp>

namespace unilog {
namespace detail {

// The memory behind a Loan or a View. Destroying it gives that back.
class UNILOG_API Buffer {
 public:
  virtual ~Buffer() = default;
  std::span<char> bytes() const { return bytes_; }

 protected:
  std::span<char> bytes_;
};

// Empty for null. If it were inline, GCC would warn of that case wherever a program fills a loan.
UNILOG_API std::span<char> bytes_in(const Buffer* buffer) noexcept;

// Like the library's other functions for messages, it takes its own turns. Without a timeout it has that of
// the session.
UNILOG_API std::unique_ptr<Buffer> lend(Session& session, std::size_t size, std::optional<Timeout> timeout);
// For a queue. Null if the time runs out.
UNILOG_API std::unique_ptr<Buffer> pop_view(Session& session, Timeout timeout);

}  // namespace detail

// A writable buffer in shared memory, which starts on a page boundary and holds whatever was there before.
// Destroying it unpushed gives it back. No method waits or throws.
class Loan {
 public:
  explicit Loan(std::unique_ptr<detail::Buffer> buffer) : buffer_(std::move(buffer)) {}

  // Returns the buffer, which is empty once the loan has been pushed or moved from.
  std::span<char> bytes() const { return detail::bytes_in(buffer_.get()); }

  // Returns the address of `bytes()`.
  char* data() const { return bytes().data(); }

  // Returns the size of `bytes()`.
  std::size_t size() const { return bytes().size(); }

 private:
  friend class Queue;
  friend class WorkQueue;

  detail::Buffer& unspent() const {
    if (!buffer_) throw Error(Errc::invalid_argument, "this loan is spent; take another");
    return *buffer_;
  }

  std::unique_ptr<detail::Buffer> buffer_;
};

// The bytes of a value, read-only. They stay as they are for as long as the view lasts, however long its
// process is paused. Destroying the view of a payload is a write, which can wait but does not throw. No other
// method waits or throws.
class View {
 public:
  explicit View(std::unique_ptr<detail::Buffer> buffer) : buffer_(std::move(buffer)) {}

  // Returns the value, which is empty once the view has been moved from.
  std::string_view bytes() const {
    const std::span<char> all = detail::bytes_in(buffer_.get());
    return {all.data(), all.size()};
  }

  // Returns the address of `bytes()`.
  const char* data() const { return bytes().data(); }

  // Returns the size of `bytes()`.
  std::size_t size() const { return bytes().size(); }

 private:
  std::unique_ptr<detail::Buffer> buffer_;
};

}  // namespace unilog
