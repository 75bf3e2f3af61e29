// A handle to a shared object of a sequential type.
//
// Caveats first:
//  - One thread at a time uses a handle, unless it was opened with Access::threads. Not from a signal
//  handler.
//  - A replica holds the whole state, and the first call that needs it loads it.
//  - A write waits while the log is full, and under `sync` durability for the disk; both up to
//  Options::timeout.
//  - Every process that may write an object can corrupt it.
// A forked child may go on using a handle; it gets a slot of its own.
#pragma once

#include <chrono>
#include <memory>
#include <unilog/batch.hpp>
#include <unilog/detail/invocation.hpp>
#include <unilog/options.hpp>

namespace unilog {

template <Sequential T>
class Shared {
 public:
  using State = T;

  // Opens the object. The daemon creates it if it is missing.
  explicit Shared(std::string_view name, const Options& options = {})
      : session_(detail::Session::open(name, &detail::erased<T>(), options)) {}

  // Invokes a method and returns its response. What the method throws arrives as Error(rejected).
  template <auto F, class... Args>
    requires detail::MethodListedInTypeOf<F, T> && detail::CallableWith<F, Args...>
  detail::ResponseOf<T, F> call(Args&&... arguments) {
    using Response = detail::ResponseOf<T, F>;
    constexpr bool reads = detail::TraitsOf<T, F>::kKind == detail::MethodKind::read;
    if constexpr (reads && std::is_invocable_v<decltype(F), const T&, Args...>) {
      if (access() != Access::remote) {
        const auto run = [](const T& state, auto&&... given) {
          try {
            return static_cast<Response>((state.*F)(std::forward<decltype(given)>(given)...));
          } catch (...) {
            throw Error(Errc::rejected, detail::current_message());
          }
        };
        return read_with<F>(run, std::forward<Args>(arguments)...);
      }
    }
    const detail::Session::Turn turn(session());
    begin<F>(std::forward<Args>(arguments)...);
    return detail::decode_response<Response>(reads ? session_->ask() : session_->call());
  }

  // A write whose response, or exception, is not wanted. It replays nothing.
  template <auto F, class... Args>
    requires detail::MethodListedInTypeOf<F, T> && detail::CallableWith<F, Args...>
  void post(Args&&... arguments) {
    const detail::Session::Turn turn(session());
    begin<F>(std::forward<Args>(arguments)...);
    session_->post(true);
  }

  // The same, but false at once, with no effect, if the log is full.
  template <auto F, class... Args>
    requires detail::MethodListedInTypeOf<F, T> && detail::CallableWith<F, Args...>
  [[nodiscard]] bool try_post(Args&&... arguments) {
    const detail::Session::Turn turn(session());
    begin<F>(std::forward<Args>(arguments)...);
    return session_->post(false);
  }

  void call(Batch<T>& batch) {
    batch.responses_.clear();
    const detail::Session::Turn turn(session());
    batch.send(*session_);
    batch.receive(session_->call());
  }

  void post(const Batch<T>& batch) {
    const detail::Session::Turn turn(session());
    batch.send(*session_);
    session_->post(true);
  }

  // Runs `look` on the current state, as one linearizable read, and copies nothing. `look` must not use the
  // handle. Not for Access::remote.
  template <std::invocable<const T&> Look>
  auto read(Look&& look) {
    if (const void* state = session().if_current()) [[likely]] {
      return std::forward<Look>(look)(*static_cast<const T*>(state));
    }
    const detail::Session::Turn turn(session());
    return std::forward<Look>(look)(*static_cast<const T*>(session_->current()));
  }

  // The number of entries so far.
  std::uint64_t position() { return session().position(); }

  // Sleeps until there are more than `position` entries. False if the time runs out first.
  bool wait_for_change(std::uint64_t position, Timeout timeout) {
    return session().wait_for_change(position, timeout);
  }

  // Waits until every write so far is in the journal, and on disk if the object is `async` or `sync`.
  void flush() { session().flush(); }

  // Waits until every write so far is in the NATS stream, where a failover finds it. False if the time runs
  // out first. Throws if the object is not shipped, or if this host is not its leader.
  [[nodiscard]] bool wait_shipped(Timeout timeout) { return session().wait_shipped(timeout); }

  Access access() const { return session().access(); }

  // The settings that the object has now, with every field filled in. It does not wait.
  Settings settings() { return detail::settings_of(session()); }

 protected:
  // `read` for a function that takes the state and the arguments of F. They may be views of the replica,
  // which catching up would change, so in that case they are copied first.
  template <auto F, class Look, class... Args>
  auto read_with(Look look, Args&&... arguments) {
    if (const void* state = session().if_current()) [[likely]] {
      return look(*static_cast<const T*>(state), std::forward<Args>(arguments)...);
    }
    const detail::Session::Turn turn(session());
    Writer& copy = session_->begin(detail::method_index<T, F>, false);
    const std::size_t start = copy.size();
    detail::ArgumentsOf<F>::write(copy, std::forward<Args>(arguments)...);
    const T& state = *static_cast<const T*>(session_->current());
    return std::apply(
        [&](auto&&... copied) { return look(state, std::move(copied)...); },
        detail::decode_flat<typename detail::Signature<F>::Arguments>(copy.bytes().substr(start)));
  }

 private:
  detail::Session& session() const {
    if (!session_) throw Error(Errc::closed, "this handle was moved from");
    return *session_;
  }

  template <auto F, class... Args>
  void begin(Args&&... arguments) {
    Writer& out = session_->begin(detail::method_index<T, F>, detail::TraitsOf<T, F>::kStamped);
    detail::ArgumentsOf<F>::write(out, std::forward<Args>(arguments)...);
  }

  std::unique_ptr<detail::Session> session_;
};

}  // namespace unilog
