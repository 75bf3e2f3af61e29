#pragma once

#include <unilog/detail/batch_encoder.hpp>
#include <unilog/detail/invocation.hpp>
#include <vector>

namespace unilog {

template <Sequential T>
class Shared;

// Names the response of one call in a batch.
template <class Response>
struct Ticket {
  std::size_t index;
};

// Calls that take one position of the log: all happen or none, in order, with nothing in between. A call that
// throws has that as its response, and does not undo the others. `Shared::call` or `Shared::post` sends the
// batch; its own methods touch no object and never wait.
template <Sequential T>
class Batch {
 public:
  // Appends a call of F with a copy of its arguments, and returns the ticket for its response. F must not be
  // a decided method.
  template <auto F, class... Args>
    requires detail::MethodListedInTypeOf<F, T> && detail::CallableWith<F, Args...>
  Ticket<detail::ResponseOf<T, F>> add(Args&&... arguments) {
    static_assert(detail::TraitsOf<T, F>::kKind != detail::MethodKind::decided,
                  "a decided method needs a consensus of its own, so it cannot be in a batch");
    constexpr auto method = static_cast<std::uint8_t>(detail::method_index<T, F>);
    const std::size_t start = calls_.size();
    detail::ArgumentsOf<F>::write(calls_, std::forward<Args>(arguments)...);
    encoder_.end_call(calls_, method, start);
    constexpr bool expires = requires(const T state) { state.deadline(); };
    stamped_ |= detail::needs_stamp_in_batch(detail::TraitsOf<T, F>::kKind, detail::TraitsOf<T, F>::kStamped,
                                             expires);
    return {size_++};
  }

  // Returns the response of one call after `Shared::call(batch)`. It throws Error(rejected) if that call
  // threw, and Error(invalid_argument) if there is no response yet.
  template <class Response>
  Response get(Ticket<Response> ticket) const {
    if (ticket.index >= responses_.size())
      throw Error(Errc::invalid_argument, "this call has no response yet");
    return detail::decode_response<Response>(responses_[ticket.index]);
  }

  // Returns the number of calls.
  std::size_t size() const { return size_; }

  // Removes the calls and their responses, which ends their tickets. It keeps the memory for the next use.
  void clear() {
    calls_.truncate();
    responses_.clear();
    encoder_ = {};
    size_ = 0;
    stamped_ = false;
  }

 private:
  friend class Shared<T>;

  void send(detail::Session& session) const {
    detail::check_batch_size(size_);
    session.begin(detail::kBatch, stamped_).raw(calls_.bytes());
  }

  void receive(std::string_view response) {
    received_.truncate();
    received_.raw(detail::returned_value(response));
    Reader in(received_.bytes());
    responses_.resize(size_);
    for (auto one = responses_.begin(); one != responses_.end();) {
      // Frames of one size have a loop of their own, in which no step waits for the load of the last.
      const std::string_view first = *one++ = detail::read_frame(in);
      constexpr std::size_t kHead = sizeof(std::uint32_t);
      while (one != responses_.end() && in.rest().size() >= kHead &&
             std::memcmp(in.rest().data(), first.data() - kHead, kHead) == 0) {
        *one++ = in.raw(kHead + first.size()).substr(kHead);
      }
    }
  }

  Writer calls_;
  detail::BatchEncoder encoder_;
  Writer received_;
  std::vector<std::string_view> responses_;
  std::size_t size_ = 0;
  bool stamped_ = false;
};

}  // namespace unilog
