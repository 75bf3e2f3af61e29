// What a typed handle needs of the library: a connection to one object, in terms of bytes.
#pragma once

#include <chrono>
#include <cstdint>
#include <memory>
#include <string_view>
#include <unilog/detail/erased_type.hpp>
#include <unilog/detail/shortcut.hpp>
#include <unilog/options.hpp>

namespace unilog::detail {

// Whether the processes of an object of this type may share one copy of its state.
template <class T>
inline constexpr bool kKeyed = false;

// Programs of earlier releases call through its virtual table and read its fields, so both grow only at their
// ends.
class UNILOG_API Session {
 public:
  // With a null type, an existing object of any type is opened, and the access must be remote.
  static std::unique_ptr<Session> open(std::string_view name, const Type* type, const Options& options);
  virtual ~Session() = default;

  // Holds the mutex of a handle that threads share. The functions from `current` to `post` need one, and the
  // views that they return last as long as it does, or until the next of these calls.
  class Turn {
   public:
    explicit Turn(Session& session) : locked_(session.shared_ ? &session : nullptr) {
      if (locked_ != nullptr) locked_->lock();
    }
    ~Turn() {
      if (locked_ != nullptr) locked_->unlock();
    }
    Turn(const Turn&) = delete;
    Turn& operator=(const Turn&) = delete;

   private:
    Session* locked_;
  };

  // Gives a handle of any access the mutex of Access::threads. Call it before a second thread has the handle.
  void share_among_threads() {
    shared_ = true;
    *shortcut_ = {};
  }

  Access access() const { return access_; }
  virtual const TypeDescription& description() const = 0;

  // The replica's state, with every write that was complete when this began. Not for a remote session.
  virtual const void* current() = 0;

  // The same with no call and no turn, or null. Each instruction between two lookups in a large state leaves
  // less room for their cache misses to overlap.
  const void* if_current() const { return shortcut_->if_current(); }

  // Starts an invocation. The caller writes the arguments, and ends with `ask`, `call` or `post`.
  virtual Writer& begin(std::uint8_t method, bool stamped) = 0;
  virtual std::string_view ask() = 0;   // a read: the response
  virtual std::string_view call() = 0;  // a write: the response
  virtual bool post(
      bool wait) = 0;  // a write with no response; false if there is no room and `wait` is not set

  virtual std::uint64_t position() = 0;
  virtual bool wait_for_change(std::uint64_t position, std::chrono::nanoseconds timeout) = 0;
  virtual void flush() = 0;
  virtual bool wait_shipped(std::chrono::nanoseconds timeout) = 0;

 protected:
  explicit Session(Access access) : access_(access) {}

  bool shared() const { return shared_; }

  Shortcut* shortcut_ = nullptr;  // in memory that a fork wipes; never set if threads share the handle

 private:
  virtual void lock() = 0;
  virtual void unlock() = 0;
  // In the order of the fields of Settings, with 0 for no `max_bytes`. A later release may give more.
  virtual std::span<const std::uint64_t> setting_values() = 0;
  friend Settings settings_of(Session& session);

 public:
  // The rest is for a keyed type, whose session may have no replica. Each needs a turn.

  // The value of a key. With `into`, it may swap a long value into that string, and then returns a view of
  // it.
  virtual std::optional<std::string_view> find(std::string_view key, std::string* into) = 0;

  // A posted write that stores a value of at least `kLongValue` bytes, and copies it only once if it can.
  static constexpr std::size_t kLongValue = 16 << 10;
  virtual void store_long(std::string_view key, std::string_view value) = 0;

  // The state at one moment, for as long as this lasts.
  class Look {
   public:
    explicit Look(Session& session) : session_(session), state_(session.begin_look()) {}
    ~Look() { session_.end_look(); }
    Look(const Look&) = delete;
    Look& operator=(const Look&) = delete;

    const void* state() const { return state_; }

   private:
    Session& session_;
    const void* state_;
  };

 private:
  virtual const void* begin_look() = 0;
  virtual void end_look() noexcept = 0;

 public:
  // Needs a turn. Throws Error(read_only) if the session has no slot.
  virtual ClientId client() = 0;

 private:
  Access access_;
  bool shared_ = access_ == Access::threads;
};

// Inline, so that the Settings is the caller's own, whatever fields the library's has.
inline Settings settings_of(Session& session) {
  const Session::Turn turn(session);
  const std::span<const std::uint64_t> values = session.setting_values();
  return {values[0],
          static_cast<std::uint32_t>(values[1]),
          static_cast<std::uint32_t>(values[2]),
          static_cast<Durability>(values[3]),
          values[4],
          values[5] != 0 ? std::optional{values[5]} : std::nullopt};
}

}  // namespace unilog::detail
