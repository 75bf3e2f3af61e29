// A handle to a shared object of a sequential type.
//
// Caveats first:
//  - One thread at a time uses a handle, unless it was opened with Access::threads. A signal handler never
//    does.
//  - A replica holds the whole state, and the first call that needs it loads it. A Kv can do without one, by
//    reading the copy that all processes share.
//  - Every process that may write an object can corrupt it.
// A forked child may go on using a handle; it gets a slot of its own.
//
// A method that invokes the object says which of three kinds it is. Options::timeout limits each of their
// waits.
//  - A read sees every write that was complete when it began. It brings the replica up to date, or reads the
//    shared copy and the newer entries, and waits for nobody. With Access::remote it waits for the keeper
//    instead, and throws Error(no_daemon) if that does not answer.
//  - A write appends an entry to the log and returns the response. It waits while the log is full, under
//    `sync` durability for the disk, and with Access::remote for the keeper. It throws Error(log_full) if no
//    room comes, Error(too_large) if the arguments or the response are over their limit, Error(read_only) if
//    the handle or the object takes no writes, and Error(outcome_unknown) if anything fails after the append.
//  - A posted write is a write that returns no response and reports no exception of the method. It needs
//    neither the replica nor the keeper's answer, unless the type has a decided method.
//
// A read or a write throws Error(rejected) if the type's method threw, Error(type_mismatch) if it needs a
// method that this program or the keeper lacks, and Error(diverged) if the replica disagrees with the
// keeper's. Any method can throw Error(closed), Error(failed), Error(damaged) or Error(system).
//
// With Access::threads, a method also waits for the handle's mutex, with no time limit. After a fork, or when
// the object has moved to a new segment, the next call attaches again, and can wait and throw as the
// constructor does.
#pragma once

#include <chrono>
#include <memory>
#include <unilog/batch.hpp>
#include <unilog/detail/invocation.hpp>
#include <unilog/options.hpp>

namespace unilog {

// A handle can be moved but not copied. Destroying it gives its slot back, and the object stays.
template <Sequential T>
class Shared {
 public:
  using State = T;

  // Opens the object. It waits only if the daemon has to create or recover it, for Options::timeout but at
  // least 5 seconds. It throws Error with `invalid_argument`, `not_found`, `no_daemon`, `permission`,
  // `type_mismatch`, `version_mismatch`, `settings_mismatch` or `no_slot`.
  explicit Shared(std::string_view name, const Options& options = {})
      : session_(detail::Session::open(name, &detail::erased<T>(), options)) {}

  // Invokes the method F and returns its response. It is a read if F is const, takes no Context and is not
  // decided, and otherwise a write.
  template <auto F, class... Args>
    requires detail::MethodListedInTypeOf<F, T> && detail::CallableWith<F, Args...>
  detail::ResponseOf<T, F> call(Args&&... arguments) {
    using Response = detail::ResponseOf<T, F>;
    constexpr bool reads = detail::TraitsOf<T, F>::kKind == detail::MethodKind::read;
    if constexpr (reads && std::is_invocable_v<decltype(F), const T&, Args...>) {
      const auto run = [](const T& state, auto&&... given) {
        try {
          return static_cast<Response>((state.*F)(std::forward<decltype(given)>(given)...));
        } catch (...) {
          throw Error(Errc::rejected, detail::current_message());
        }
      };
      if constexpr (detail::kKeyed<T>) {
        if (const T* state = if_current()) return run(*state, std::forward<Args>(arguments)...);
      } else if (access() != Access::remote) {
        return read_with<F>(run, std::forward<Args>(arguments)...);
      }
    }
    const detail::Session::Turn turn(session());
    begin<F>(std::forward<Args>(arguments)...);
    return detail::decode_response<Response>(reads ? session_->ask() : session_->call());
  }

  // A posted write of the method F.
  template <auto F, class... Args>
    requires detail::MethodListedInTypeOf<F, T> && detail::CallableWith<F, Args...>
  void post(Args&&... arguments) {
    const detail::Session::Turn turn(session());
    begin<F>(std::forward<Args>(arguments)...);
    session_->post(true);
  }

  // A posted write that returns false at once, with no effect, if the log is full. It can still wait for the
  // disk, and for the outcome of a decided method.
  template <auto F, class... Args>
    requires detail::MethodListedInTypeOf<F, T> && detail::CallableWith<F, Args...>
  [[nodiscard]] bool try_post(Args&&... arguments) {
    const detail::Session::Turn turn(session());
    begin<F>(std::forward<Args>(arguments)...);
    return session_->post(false);
  }

  // A write of all the calls of the batch. Their responses and exceptions come from `Batch::get`. It throws
  // Error(too_large), with no effect, for more than 250,000 calls, and after applying them all if their
  // responses exceed 16 MiB.
  void call(Batch<T>& batch) {
    batch.responses_.clear();
    const detail::Session::Turn turn(session());
    batch.send(*session_);
    batch.receive(session_->call());
  }

  // A posted write of all the calls of the batch, of which there may be 250,000.
  void post(const Batch<T>& batch) {
    const detail::Session::Turn turn(session());
    batch.send(*session_);
    session_->post(true);
  }

  // A read that runs `look` on the state, without copying it, and returns what `look` returns. `look` must
  // not use the handle, and its exceptions pass through. With Access::remote it throws
  // Error(invalid_argument).
  template <std::invocable<const T&> Look>
  auto read(Look&& look) {
    if (const void* state = session().if_current()) [[likely]] {
      return std::forward<Look>(look)(*static_cast<const T*>(state));
    }
    const detail::Session::Turn turn(session());
    if constexpr (detail::kKeyed<T>) {
      const detail::Session::Look moment(*session_);
      return std::forward<Look>(look)(*static_cast<const T*>(moment.state()));
    } else {
      return std::forward<Look>(look)(*static_cast<const T*>(session_->current()));
    }
  }

  // Returns the number of entries so far; under `sync` durability, of those on disk. It does not wait.
  std::uint64_t position() { return session().position(); }

  // Sleeps until there are more than `position` entries. Returns false if the time runs out first.
  bool wait_for_change(std::uint64_t position, Timeout timeout) {
    return session().wait_for_change(position, timeout);
  }

  // Waits until every write so far is in the journal, and on disk if the object is `async` or `sync`. It
  // throws Error(timeout) after Options::timeout.
  void flush() { session().flush(); }

  // Waits until every write so far is in the NATS stream, where a failover finds it. Returns false if the
  // time runs out first. It throws Error(invalid_argument) if the object is not shipped, Error(read_only) if
  // this host is not its leader, and Error(outcome_unknown) if the object was replaced after this handle
  // wrote to it.
  [[nodiscard]] bool wait_shipped(Timeout timeout) { return session().wait_shipped(timeout); }

  // Returns the name under which a state can tie something to this handle's life. It is another after a fork
  // or a move to a new segment. It does not wait, and throws Error(read_only) for a handle with no slot.
  ClientId client() {
    const detail::Session::Turn turn(session());
    return session_->client();
  }

  // Returns the kind of this handle, which is Access::replica if none was named. It does not wait.
  Access access() const { return session().access(); }

  // Returns the settings that the object has now, with every field filled in. It does not wait.
  Settings settings() { return detail::settings_of(session()); }

 protected:
  // The replica's state if it is known to be up to date, and otherwise null.
  const T* if_current() const { return static_cast<const T*>(session().if_current()); }

  detail::Session& session() const {
    if (!session_) throw Error(Errc::closed, "this handle was moved from");
    return *session_;
  }

  // `read` for a function that takes the state and the arguments of F. They may be views of the replica,
  // which catching up would change, so in that case they are copied first.
  template <auto F, class Look, class... Args>
  [[gnu::always_inline]] auto read_with(Look look, Args&&... arguments) {
    if (const void* state = session().if_current()) [[likely]] {
      return look(*static_cast<const T*>(state), std::forward<Args>(arguments)...);
    }
    if constexpr (std::is_same_v<typename detail::Signature<F>::Arguments, std::tuple<std::string_view>>) {
      // The usual read has one short key, and is spared the encoding.
      char copy[64];
      if (const std::string_view key(arguments...); key.size() <= sizeof copy) {
        detail::copy_short(copy, key);
        const detail::Session::Turn turn(*session_);
        return look(*static_cast<const T*>(session_->current()), std::string_view{copy, key.size()});
      }
    }
    return read_with_encoded<F>(look, std::forward<Args>(arguments)...);
  }

 private:
  template <auto F, class Look, class... Args>
  [[gnu::noinline]] auto read_with_encoded(Look look, Args&&... arguments) {
    const detail::Session::Turn turn(*session_);
    Writer& copy = session_->begin(detail::method_index<T, F>, false);
    const std::size_t start = copy.size();
    detail::ArgumentsOf<F>::write(copy, std::forward<Args>(arguments)...);
    const T& state = *static_cast<const T*>(session_->current());
    return std::apply(
        [&](auto&&... copied) { return look(state, std::move(copied)...); },
        detail::decode_flat<typename detail::Signature<F>::Arguments>(copy.bytes().substr(start)));
  }

  template <auto F, class... Args>
  void begin(Args&&... arguments) {
    Writer& out = session_->begin(detail::method_index<T, F>, detail::TraitsOf<T, F>::kStamped);
    detail::ArgumentsOf<F>::write(out, std::forward<Args>(arguments)...);
  }

  std::unique_ptr<detail::Session> session_;
};

}  // namespace unilog
