// Every entry of an object's log, in order, from a position on.
#pragma once

#include <unilog/detail/invocation.hpp>
#include <unilog/detail/subscription.hpp>
#include <vector>

namespace unilog {

// It takes no slot, has no replica and holds nobody up, so it can fall behind the retained history. It is for
// one thread at a time, and a forked child may go on using it. Only the constructor and `next` can wait. A
// subscriber that was moved from throws Error(closed).
template <Sequential T>
class Subscriber {
 public:
  // One invocation in an entry, or the outcome of a decided one. Decoding throws Error(damaged) if the bytes
  // do not fit the method.
  class Call {
   public:
    // Returns the name under which the method was declared.
    std::string_view method() const { return detail::erased<T>().description.methods[raw_.method].name; }

    // Returns the arguments as an optional tuple, which is empty unless this is an invocation of F.
    template <auto F>
      requires detail::MethodListedInTypeOf<F, T>
    auto arguments() const {
      return decode_if<F, typename detail::Signature<F>::Arguments>(!outcome_);
    }

    // Returns an optional Decision, which is empty unless this is the outcome of the decided method F.
    template <auto F>
      requires detail::MethodListedInTypeOf<F, T> &&
               (detail::TraitsOf<T, F>::kKind == detail::MethodKind::decided)
    auto decision() const {
      return decode_if<F, typename detail::Signature<F>::Returns>(outcome_);
    }

   private:
    friend class Subscriber;
    Call(detail::Call raw, bool outcome) : raw_(raw), outcome_(outcome) {}

    template <auto F, class Value>
    std::optional<Value> decode_if(bool wanted) const {
      if (!wanted || raw_.method != detail::method_index<T, F>) return std::nullopt;
      return detail::decode<Value>(raw_.arguments);
    }

    detail::Call raw_;
    bool outcome_;
  };

  // Its calls, and the views in their arguments, last until the following `next`.
  struct Entry {
    std::uint64_t position;
    std::uint32_t client;                  // the writer's slot
    std::optional<Time> time;              // by the writer's clock, if it logged one
    std::optional<std::uint64_t> decides;  // for the outcome that counts: the position of its invocation
    // Several for a batch. None for a tick of the clock, an outcome that lost, or a choice that threw.
    std::span<const Call> calls;
  };

  // Starts at position `from`, or else with the next write. It opens or creates the object, and waits and
  // throws, as the constructor of Shared does.
  explicit Subscriber(std::string_view name, std::optional<std::uint64_t> from = {},
                      const Options& options = {})
      : subscription_(detail::Subscription::open(name, detail::erased<T>(), from, options)) {}

  // Returns the next entry, or nothing if none comes within `timeout`. It throws Error(gap) where entries are
  // no longer kept; `position` is then past them, and the subscriber can go on. It throws
  // Error(type_mismatch) at a method that T lacks, Error(closed) if the object was removed or replaced, and
  // Error(failed) or Error(damaged) if it cannot be read.
  std::optional<Entry> next(Timeout timeout = {}) {
    const auto raw = subscription().next(timeout);
    if (!raw) return std::nullopt;
    calls_.clear();
    for (const detail::Call& call : raw->calls) calls_.push_back(Call(call, raw->decides.has_value()));
    return Entry{raw->position, raw->client, raw->time, raw->decides, calls_};
  }

  // Returns the position of the entry that comes next.
  std::uint64_t position() const { return subscription().position(); }

 private:
  detail::Subscription& subscription() const {
    if (!subscription_) throw Error(Errc::closed, "this subscriber was moved from");
    return *subscription_;
  }

  std::unique_ptr<detail::Subscription> subscription_;
  std::vector<Call> calls_;
};

}  // namespace unilog
